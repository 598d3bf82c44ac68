import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, connect, createServer } from "node:net";
import { gzipSync } from "node:zlib";
import { describe, expect, onTestFinished, test } from "vitest";
import { type Challenge, challenge, newNonce } from "./challenge.js";
import type { Frame } from "./frame.js";
import { MAX_UNPROVED_BYTES } from "./grpc.js";
import type { FrameChannel } from "./lane-stream.js";
import { rawStream } from "./testing/raw-stream.js";
import { HOST, startServer, until } from "./testing/servers.js";

const KEY = randomBytes(32);

/** One end of a stream, whose frames the test carries. */
function end(role: Challenge["role"], transcript = ["nonces"]) {
  const side = {
    sent: [] as Frame[],
    heard: [] as string[],
    take: (() => {}) as (frame: Frame) => void,
    channel: undefined as FrameChannel | undefined,
    say: (text: string) => side.channel!.write({ messages: [Buffer.from(text)], replyAddress: "a:1" }, () => {}),
  };
  challenge(
    { listen: (onFrame) => (side.take = onFrame), write: (frame) => side.sent.push(frame), end() {} },
    {
      ...{ role, transcript, key: KEY },
      onProved: (channel) => (side.channel = channel).listen(({ messages }) => side.heard.push(messages.join())),
      onFailed: (reason) => side.heard.push(reason),
    },
  );
  return side;
}

describe("a proof", () => {
  const WRONG = ["the account or its password is wrong"];

  test("from another stream is refused, and earns none in return", () => {
    const callee = end("callee", ["other nonces"]);
    callee.take(end("caller").sent[0]);
    expect([callee.heard, callee.sent, callee.channel]).toEqual([WRONG, [], undefined]);
  });

  test("that is sent back to its maker is refused", () => {
    const caller = end("caller");
    caller.take(caller.sent[0]);
    expect([caller.heard, caller.channel]).toEqual([WRONG, undefined]);
  });

  test.each<[string, (first: Frame, second: Frame, third: Frame) => Frame]>([
    ["repeated", (first) => first],
    ["out of order", (_, __, third) => third],
    ["without its tag", (_, second) => ({ ...second, messages: [] })],
    ["with another message", (_, second) => ({ ...second, messages: [Buffer.from("2"), ...second.messages] })],
    ["with another address", (_, second) => ({ ...second, replyAddress: "b:1" })],
  ])("does not cover a frame that is %s, nor any after it", (_, pick) => {
    const [caller, callee] = [end("caller"), end("callee")];
    callee.take(caller.sent[0]);
    caller.take(callee.sent[0]);
    ["one", "two", "three"].forEach(caller.say);
    const [, first, second, third] = caller.sent;
    [first, pick(first, second, third), second, third].forEach(callee.take);
    expect(callee.heard).toEqual(["one", "a frame was altered on its way"]);
  });
});

describe("servers", () => {
  const ACCOUNT = { user: "küfer", password: "hunter2" };
  const stage = (number: number, own = ACCOUNT) => ({
    authentication:
      number === 0 ? undefined : { own: number >= 2 ? own : undefined, accepted: [ACCOUNT], required: number === 3 },
  });

  test("that know the password talk both ways", async () => {
    const [a, b] = [await startServer(1, stage(3)), await startServer(2, stage(3))];
    a.dial(2, b.address);
    b.dial(1, a.address);
    await Promise.all([a.reached(2), b.reached(1)]);
    a.transport.send(2, "bulk", Buffer.alloc(1 << 20));
    b.transport.send(1, "control", Buffer.from("answer"));
    await until(() => expect([a.texts(), b.received[0]?.message.length]).toEqual([["answer"], 1 << 20]));
    expect([...a.warnings, ...b.warnings, b.received[0].replyAddress]).toEqual([a.address]);
  });

  test.each([
    ["no account", stage(0), /server 1 does not authenticate, and server 2 requires it/],
    ["a wrong password", stage(3, { ...ACCOUNT, password: "hunter3" }), /the account or its password is wrong/],
    ["an unknown account", stage(3, { ...ACCOUNT, user: "other" }), /the account or its password is wrong/],
  ])("refuse a caller with %s, and both say why", async (_, options, reason) => {
    const [stranger, b] = [await startServer(1, options), await startServer(2, stage(3))];
    stranger.dial(2, b.address);
    await Promise.all([b.warned(reason), stranger.warned(reason)]);
    expect([b.events, stranger.events.includes("up 2")]).toEqual([[], false]);
    expect([...b.warnings, ...stranger.warnings].join()).not.toContain("hunter");
  });

  test("do not talk to a callee that proves nothing", async () => {
    const [a, stranger] = [await startServer(1, stage(2)), await startServer(2)];
    a.dial(2, stranger.address);
    await a.warned(/it does not authenticate, and this server requires it/);
    expect([a.events.includes("up 2"), a.transport.send(2, "control", Buffer.from("secret"))]).toEqual([false, false]);
  });

  test("take nothing from a recording of a real peer's connection", async () => {
    const [a, b] = [await startServer(1, stage(3)), await startServer(2, stage(3))];
    const recordings: Buffer[][] = [];
    const recorder = createServer((near) => {
      const [far, chunks] = [connect(b.address), [] as Buffer[]];
      recordings.push(chunks);
      for (const socket of [near, far]) socket.on("error", () => {});
      near.on("data", (chunk) => chunks.push(chunk));
      near.pipe(far).pipe(near);
    }).listen(0, HOST);
    onTestFinished(() => void recorder.close());
    await once(recorder, "listening");
    a.dial(2, { host: HOST, port: (recorder.address() as AddressInfo).port });
    await a.reached(2);
    a.transport.send(2, "control", Buffer.from("once"));
    await until(() => expect(b.texts()).toEqual(["once"]));

    const recorded = recordings.map((chunks) => Buffer.concat(chunks)).find((bytes) => bytes.includes("once"))!;
    const replay = connect(b.address).on("error", () => {});
    onTestFinished(() => void replay.destroy());
    replay.resume().write(recorded);
    await b.warned(/server 1 failed to authenticate/);
    expect(b.texts()).toEqual(["once"]);
  });

  test("do not wait for the end of a large frame from a stranger", async () => {
    const b = await startServer(2, stage(3));
    const { stream, response } = rawStream(b.address, { "keeper-nonce": newNonce() });
    await response;
    stream.write(Buffer.concat([Buffer.from([0, 0x20, 0, 0, 0]), Buffer.alloc(2 * MAX_UNPROVED_BYTES)]));
    await b.warned(/more than \d+ bytes before it had authenticated/);
  });

  test("do not decode a large frame that a stranger has compressed", async () => {
    const b = await startServer(2, stage(3));
    const { stream, response } = rawStream(b.address, { "keeper-nonce": newNonce(), "grpc-encoding": "gzip" });
    await response;
    const packed = gzipSync(Buffer.alloc(2 ** 20, Buffer.of(10, 0)));
    const header = Buffer.of(1, 0, 0, 0, 0);
    header.writeUInt32BE(packed.length, 1);
    stream.write(Buffer.concat([header, packed]));
    await b.warned(/more than \d+ bytes before it had authenticated/);
  });
});
