import { expect, test, vi } from "vitest";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { MAX_IDENTITIES } from "../../state/access/identities.js";
import { Rig, TIMEOUT_MS, create, get, ping, set } from "../testing/rig.js";

const LARGE = "x".repeat(100_000);

function started(settings) {
  const rig = new Rig(settings);
  const client = rig.connect();
  client.send(create("/small", "s"), create("/large", LARGE));
  rig.settle();
  expect(client.takeReplies()).toEqual(["ok", "ok"]);
  return { rig, client };
}

/** How many of the requests the server takes in before any write commits. */
function takenAtOnce(rig, client, requests) {
  client.send(...requests);
  const taken = [...rig.replica.clients.connections.values()][0].queue.length;
  rig.settle();
  expect(client.takeReplies()).toHaveLength(requests.length);
  return taken;
}

test("light reads earn places between writes, and a heavy read forfeits them", () => {
  const { rig, client } = started();
  const mixed = Array(100)
    .fill([set("/small", "s"), get("/small")])
    .flat();
  expect(takenAtOnce(rig, client, mixed)).toBe(2);
  expect(takenAtOnce(rig, client, mixed)).toBe(2 * 65);
  takenAtOnce(rig, client, [get("/large")]);
  expect(takenAtOnce(rig, client, mixed)).toBe(2);
});

test("a client that pipelines large reads between writes, and reads them, keeps its connection", () => {
  const { rig, client } = started({ maxQueuedReplyBytes: 1_000_000 });
  client.send(set("/small", "1"), ...Array(50).fill(get("/large")), set("/small", "2"));
  rig.settle();
  expect(client.takeReplies()).toEqual(["ok", ...Array(50).fill(LARGE), "ok"]);
});

test("no read is run for a connection whose replies have overflowed", () => {
  const { rig, client } = started({ maxQueuedReplyBytes: 1_000_000 });
  client.send(...Array(64).fill(get("/small")));
  const read = vi.spyOn(rig.replica.state, "read");
  client.send(set("/small", "1"), ...Array(60).fill(get("/large")), set("/small", "2"));
  rig.settle();
  expect([client.closed, read.mock.calls.length]).toEqual([true, 10]);
});

test("a client that is slow to read keeps its session by its pings", () => {
  const { rig, client } = started();
  client.unsentBytes = 5_000_000;
  for (let count = 0; count < 10; count++) {
    if (!client.paused) client.send(ping());
    rig.pass(TIMEOUT_MS / 3);
  }
  Object.assign(client, { unsentBytes: 0 }).events.onDrain();
  rig.settle();
  expect([client.closed, client.takeReplies().length]).toEqual([false, 10]);
});

const auth = (user) => [OpCode.Auth, (to) => to.int(0).string("digest").string(`${user}:password`)];

test.each([false, true])("an identity beyond the limit is refused, not dropped (pipelined: %s)", (pipelined) => {
  const { rig, client } = started();
  for (let user = 0; user <= MAX_IDENTITIES; user++) {
    client.send(auth(user));
    if (!pipelined) rig.settle();
  }
  rig.settle();
  expect(client.takeReplies()).toEqual([...Array(MAX_IDENTITIES).fill("ok"), ErrorCode.AuthFailed]);
  expect(client.closed).toBe(true);

  const resumed = rig.connect(client.session);
  resumed.send(auth("another"));
  rig.settle();
  expect(resumed.takeReplies()).toEqual(["ok"]);
});
