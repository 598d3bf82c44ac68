import { describe, expect, test, vi } from "vitest";
import { ErrorCode } from "../protocol/codes.js";
import { Rig, TIMEOUT_MS, create, get, ping, set, sync } from "./testing/rig.js";

function started(settings) {
  const rig = new Rig(settings);
  const client = rig.connect();
  client.send(create("/a", "0"));
  rig.settle();
  expect(client.takeReplies()).toEqual(["ok"]);
  return { rig, client };
}

const sessionCount = (rig) => rig.replica.state.counts().sessions;

describe("order", () => {
  test.each([false, true])("a read sees earlier writes and no later one (quorum reads: %s)", (quorumReads) => {
    const { rig, client } = started({ quorumReads });
    client.send(get("/a"), set("/a", "1"), get("/a"), sync(), get("/a"), set("/a", "2"), get("/a"), set("/a", "3"));
    rig.settle();
    expect(client.takeReplies()).toEqual(["0", "ok", "1", "ok", "1", "ok", "2", "ok"]);
  });

  test("writes that are lost, repeated and reordered apply once each, in order", () => {
    const { rig, client } = started({ maxBatchWrites: 1 });
    rig.inTouch = false;
    client.send(set("/a", "1", 0), set("/a", "2", 1), set("/a", "3", 2), get("/a"));
    const [first, , third] = rig.proposals.splice(0);
    for (const payload of [third, first, first, third]) rig.commit(payload);
    rig.inTouch = true;
    rig.settle();
    expect(client.takeReplies()).toEqual(["ok"]);
    rig.pass(1200);
    expect(client.takeReplies()).toEqual(["ok", "ok", "3"]);
  });

  test("a write of the session's previous connection is not applied", () => {
    const { rig, client } = started();
    rig.inTouch = false;
    client.send(set("/a", "late"));
    rig.settle();
    const [late] = rig.proposals.splice(0);
    rig.inTouch = true;
    const next = rig.connect(client.session);
    rig.commit(late);
    next.send(get("/a"));
    rig.settle();
    expect([client.closed, next.takeReplies()]).toEqual([true, ["0"]]);
  });

  test("connections take turns when the server's queue of writes is full", () => {
    const { rig, client } = started({ maxQueuedWrites: 2 });
    const other = rig.connect();
    client.send(...Array(50).fill(set("/a", "many")));
    other.send(set("/a", "one"), get("/a"));
    rig.settle();
    client.send(get("/a"));
    rig.settle();
    expect([other.takeReplies(), client.takeReplies().at(-1)]).toEqual([["ok", "one"], "many"]);
  });
});

describe("sessions", () => {
  test("a wrong password is told that the session is gone, and does not disturb its owner", () => {
    const { rig, client } = started();
    const thief = rig.connect({ id: client.session.id, password: Buffer.alloc(16, 0xee) });
    expect([thief.session.timeoutMs, thief.closed, client.closed]).toEqual([0, true, false]);
  });

  test("a client from the future gets no reply, unless its session is gone", () => {
    const { rig } = started();
    expect(rig.connect({ lastZxid: 1e9 })).toMatchObject({ closed: true, session: undefined });
    expect(rig.connect({ lastZxid: 1e9, id: 77n }).session.timeoutMs).toBe(0);
  });

  test("a session expires a timeout after its last sign of life, and no sooner", () => {
    const { rig, client } = started();
    rig.pass(TIMEOUT_MS - 200);
    client.send(ping());
    rig.pass(TIMEOUT_MS - 200);
    expect([sessionCount(rig), client.closed]).toEqual([1, false]);
    rig.pass(600);
    expect([sessionCount(rig), client.closed]).toEqual([0, true]);
  });

  test("so does that of a busy client whose connection breaks between two reports", () => {
    const { rig, client } = started();
    for (let tick = 0; tick < 9; tick++) {
      rig.pass(100);
      client.send(get("/a"));
    }
    client.events.onClose();
    rig.pass(TIMEOUT_MS);
    expect(sessionCount(rig)).toBe(1);
    rig.pass(300);
    expect(sessionCount(rig)).toBe(0);
  });

  test("busy clients are reported together, sixty times in a timeout", () => {
    const { rig, client } = started();
    rig.pass(100);
    const other = rig.connect();
    const answerNote = vi.spyOn(rig.replica, "answerNote");
    for (let passedMs = 0; passedMs < TIMEOUT_MS; passedMs += 100) {
      for (const busy of [client, other]) busy.send(get("/a"));
      rig.pass(100);
    }
    expect([answerNote.mock.calls.length, client.takeReplies().length]).toEqual([60, TIMEOUT_MS / 100]);
  });

  test("a leader that stalls does not hold the time against its clients", () => {
    const { rig } = started();
    rig.pass(200);
    rig.pass(3 * TIMEOUT_MS, 3 * TIMEOUT_MS);
    rig.pass(1000);
    expect(sessionCount(rig)).toBe(1);
  });

  test("nor does one that was without a quorum and has not resigned", () => {
    const { rig } = started();
    rig.pass(200);
    for (const serving of [false, true]) {
      rig.inTouch = rig.status.serving = serving;
      rig.replica.onStatusChange();
      rig.pass(serving ? TIMEOUT_MS - 1000 : 2 * TIMEOUT_MS);
    }
    expect(sessionCount(rig)).toBe(1);
    rig.pass(2000);
    expect(sessionCount(rig)).toBe(0);
  });

  test("a new term grants a full timeout", () => {
    const { rig } = started();
    rig.pass(TIMEOUT_MS - 500);
    rig.status.term++;
    rig.replica.onStatusChange();
    rig.pass(TIMEOUT_MS - 500);
    expect(sessionCount(rig)).toBe(1);
  });

  test("once its expiry is proposed a session gets no answer, but a new connection voids that expiry", () => {
    const { rig, client } = started();
    rig.pass(TIMEOUT_MS - 200);
    rig.inTouch = false;
    rig.pass(500);
    const expiries = rig.proposals.splice(0);
    rig.inTouch = true;
    client.send(ping());
    rig.settle();
    expect([expiries.length > 0, client.takeReplies()]).toEqual([true, []]);
    const next = rig.connect(client.session);
    expiries.forEach((payload) => rig.commit(payload));
    expect([sessionCount(rig), next.closed]).toEqual([1, false]);
  });

  test("a server out of touch holds replies back, then closes before the session can expire", () => {
    const { rig, client } = started();
    rig.inTouch = false;
    rig.pass(TIMEOUT_MS / 4);
    client.send(ping(), get("/a"));
    rig.pass(TIMEOUT_MS / 12 + 200);
    expect([client.takeReplies(), client.closed]).toEqual([[], true]);
  });

  test("a server that hears of commits but cannot report a session holds its events back too", () => {
    const { rig, client } = started();
    const writer = rig.connect();
    rig.inTouch = false;
    writer.send(set("/a", "1"));
    rig.pass(TIMEOUT_MS / 5);
    client.send(get("/a", true));
    rig.pass(TIMEOUT_MS / 10);
    expect(client.takeReplies()).toEqual(["0"]);
    rig.commit(rig.proposals[0]);
    rig.settle();
    expect(client.frames).toHaveLength(0);
    rig.inTouch = true;
    rig.settle();
    expect(client.frames).toHaveLength(1);
  });

  test("replies that were held back go out when the leader is heard from again", () => {
    const { rig, client } = started();
    rig.pass(TIMEOUT_MS / 2);
    rig.inTouch = false;
    client.send(ping(), get("/a"));
    rig.pass(1000);
    expect(client.takeReplies()).toEqual([]);
    rig.inTouch = true;
    rig.settle();
    expect(client.takeReplies()).toEqual(["ok", "0"]);
  });

  test("a removed server takes no new client, and lets go of the others at once", () => {
    const { rig, client } = started();
    Object.assign(rig.status, { role: "follower", serving: false, members: [] });
    rig.replica.onStatusChange();
    expect(rig.connect().session).toBeUndefined();
    rig.pass(100);
    expect(client.closed).toBe(true);
  });

  test("without auto_forwarding only the leader keeps clients", () => {
    const { rig, client } = started({ autoForwarding: false });
    rig.status.role = "follower";
    rig.replica.onStatusChange();
    expect([client.closed, rig.connect().session]).toEqual([true, undefined]);
  });
});

describe("bounds", () => {
  const LARGE = "x".repeat(100_000);

  test("a client that does not read is paused, and later gets every reply in order", () => {
    const { rig, client } = started();
    client.reading = false;
    client.send(set("/a", LARGE), ...Array(200).fill(get("/a")), set("/a", "small"), ...Array(100).fill(get("/a")));
    rig.settle();
    expect(client.paused).toBe(true);
    expect(client.unsentBytes).toBeLessThan(500_000);
    Object.assign(client, { reading: true, unsentBytes: 0 }).events.onDrain();
    rig.settle();
    expect(client.takeReplies()).toEqual(["ok", ...Array(200).fill(LARGE), "ok", ...Array(100).fill("small")]);
    expect(client.paused).toBe(false);
  });

  test("replies that cannot wait and are not read close the connection at the limit", () => {
    const { rig, client } = started({ maxQueuedReplyBytes: 1_000_000 });
    client.send(...Array(64).fill(get("/a")));
    client.reading = false;
    client.send(set("/a", LARGE), ...Array(50).fill(get("/a")), set("/a", "small"));
    rig.settle();
    expect(client.closed).toBe(true);
    expect(rig.lines.join()).toMatch(/max_response_queue_bytes_size/);
  });

  test("short of memory, only writes that grow the data are refused", () => {
    const { rig, client } = started();
    rig.replica.shortOfMemory = true;
    client.send(create("/b"), set("/a", "longer"), set("/a", "1"), get("/a"));
    rig.settle();
    expect(client.takeReplies()).toEqual([ErrorCode.OutOfMemory, ErrorCode.OutOfMemory, "ok", "1"]);
    expect(rig.connect().session.timeoutMs).toBe(TIMEOUT_MS);
  });
});

test("a command of an unknown format version is refused by name", () => {
  expect(() => new Rig().commit(Buffer.from([2, 1, 0, 0, 0, 0]))).toThrow(/format version 2/);
});
