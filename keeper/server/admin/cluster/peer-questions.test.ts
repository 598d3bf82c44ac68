import fc from "fast-check";
import { expect, test, vi } from "vitest";
import { rawStream } from "../../../../raft/transport/testing/raw-stream.js";
import { connectedPair, startServer, until } from "../../../../raft/transport/testing/servers.js";
import { messageFormat } from "./messages.js";
import { MAX_OPEN_QUESTIONS, PeerQuestions } from "./peer-questions.js";

const HEALTH = { kind: "askHealth" };
const TRAFFIC = {
  kind: "traffic",
  windowMs: 1000,
  total: { writes: 1, reads: 2, bytes: 2 ** 40 },
  sessions: [{ id: "0x1", address: "[::1]:5", writes: 1, reads: 2, bytes: 3 }],
  subtrees: [{ path: "/é", writes: 1, reads: 0, bytes: 3 }],
};
const logger = { warn: () => {} };

function overFakeChannel() {
  const channel = {
    contactWith: () => "full",
    send: vi.fn(() => true),
    listen: (deliver) => (channel.deliver = deliver),
  };
  return { channel, peers: new PeerQuestions(channel, logger) };
}

test("questions and answers pass beside Raft, which sees none of them", async () => {
  const { a, b } = await connectedPair();
  const [asker, asked] = [a, b].map(({ transport }) => new PeerQuestions(transport.side, logger));
  expect(await asker.ask(2, HEALTH, 30_000)).toEqual({ kind: "starting" });
  asked.answer = async () => TRAFFIC;
  expect(await asker.ask(2, HEALTH, 30_000)).toEqual(TRAFFIC);
  asked.answer = () => new Promise(() => {});
  expect(await asker.ask(2, HEALTH, 1)).toBe("silent");
  expect(await asker.ask(3, HEALTH, 30_000)).toBe("noStream");
  expect([...a.received, ...b.received]).toEqual([]);
});

test("a server of the previous release is sent nothing", async () => {
  const { transport, address } = await startServer(2);
  await rawStream(address, {}).response;
  await until(() => expect(transport.side.contactWith(1)).toBe("raftOnly"));
  expect(transport.side.send(1, Buffer.of(1))).toBe(false);
  expect(await new PeerQuestions(transport.side, logger).ask(1, HEALTH, 30_000)).toBe("previousRelease");
});

test("only the server that was asked can answer", async () => {
  const { channel, peers } = overFakeChannel();
  const answer = peers.ask(2, HEALTH, 30_000);
  const { number } = messageFormat.decode(channel.send.mock.calls[0][1]);
  channel.deliver(3, messageFormat.encode({ number, body: { kind: "starting" } }));
  channel.deliver(2, messageFormat.encode({ number, body: TRAFFIC }));
  expect(await answer).toEqual(TRAFFIC);
});

test("questions past the limit are dropped", () => {
  const { channel, peers } = overFakeChannel();
  peers.answer = vi.fn(() => new Promise(() => {}));
  for (let number = 0; number <= MAX_OPEN_QUESTIONS; number++)
    channel.deliver(2, messageFormat.encode({ number, body: HEALTH }));
  expect(peers.answer).toHaveBeenCalledTimes(MAX_OPEN_QUESTIONS);
});

test("fuzz: a damaged message is dropped or read, and never throws", () => {
  const { channel } = overFakeChannel();
  channel.send = () => true;
  const sound = messageFormat.encode({ number: 1, body: TRAFFIC });
  const position = fc.nat(sound.length - 1);
  fc.assert(
    fc.property(fc.array(fc.tuple(position, fc.nat(255)), { maxLength: 4 }), position, (changes, cut) => {
      const bytes = Buffer.from(sound);
      for (const [at, value] of changes) bytes[at] = value;
      for (const message of [bytes, bytes.subarray(0, cut)]) channel.deliver(2, message);
    }),
    { seed: 15, numRuns: Number(process.env.FUZZ_RUNS ?? 300) },
  );
});
