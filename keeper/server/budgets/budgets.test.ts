import { describe, expect, test } from "vitest";
import { op } from "../../client/index.js";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import { Rig, create, get, ping, set } from "../testing/rig.js";
import { UNLIMITED, allowancesFor } from "./allowances.js";

const MIB = 2 ** 20;
const LARGE = "x".repeat(1.5 * MIB);
const MEDIUM = "m".repeat(100_000);
/** A quarter of the rig's `operationTimeoutMs`. */
const PATIENCE_MS = 2500;
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const raw = (request) => [request.opcode, (to) => request.write(to)];

function started(allowances, settings) {
  const rig = new Rig(settings);
  rig.replica.allowances = { ...UNLIMITED, ...allowances };
  rig.pass(100);
  const client = rig.connect();
  const ask = (socket, ...requests) => {
    socket.send(...requests);
    rig.settle();
    return socket.takeReplies();
  };
  ask(client, create("/large", LARGE), create("/medium", MEDIUM));
  return { rig, client, ask };
}

function neverReading(rig, ...requests) {
  const socket = Object.assign(rig.connect(), { reading: false });
  socket.send(...requests);
  rig.settle();
  return socket;
}

const unsent = (sockets) => sockets.reduce((sum, socket) => sum + (socket.closed ? 0 : socket.unsentBytes), 0);

describe("replies", () => {
  test.each([
    ["the setting", {}, { maxQueuedReplyBytes: 8 * MIB }],
    ["the memory", { replyBytes: 16 * MIB }, { maxQueuedReplyBytes: 100 * MIB }],
  ])("are not made beyond what %s allows, and smaller ones go ahead", (_, allowances, settings) => {
    const { rig, client, ask } = started(allowances, settings);
    const greedy = times(30, () => neverReading(rig, get("/large")));
    expect(unsent(greedy)).toBeGreaterThan(4 * MIB);
    expect(unsent(greedy)).toBeLessThan(8 * MIB);
    expect(ask(client, ping(), get("/medium"), set("/medium", ""))).toEqual(["ok", MEDIUM, "ok"]);
  });

  test("that wait are all made as their clients read, and nobody is closed", () => {
    const { rig } = started({ replyBytes: 16 * MIB });
    const readers = times(30, () => neverReading(rig, get("/large"), ping()));
    for (let round = 0; round < 8; round++) {
      rig.pass(PATIENCE_MS / 2);
      for (const reader of readers) Object.assign(reader, { unsentBytes: 0 }).events.onDrain();
      rig.settle();
      expect(unsent(readers)).toBeLessThan(8 * MIB);
    }
    for (const reader of readers) expect([reader.closed, ...reader.takeReplies()]).toEqual([false, LARGE, "ok"]);
  });

  test("of a stalled client are dropped with it once others wait, and a slow client stays", () => {
    const { rig, client, ask } = started({ replyBytes: 16 * MIB });
    const [slow, stalled] = times(2, () => neverReading(rig, get("/large")));
    rig.pass(PATIENCE_MS + 500);
    expect(stalled.closed).toBe(false);
    slow.events.onProgress();
    times(30, () => neverReading(rig, get("/large")));
    expect(ask(client, get("/large"))).toEqual([]);
    rig.pass(100);
    expect([slow.closed, stalled.closed, ...client.takeReplies()]).toEqual([false, true, LARGE]);
    expect(rig.lines.join()).toMatch(/stalled while the unread replies of all clients/);
  });

  test("of a crowd of stalled clients keep a newcomer waiting for little longer than those of one", () => {
    const { rig, ask } = started({ replyBytes: 16 * MIB });
    times(40, () => neverReading(rig, get("/large")));
    const newcomer = rig.connect();
    expect(ask(newcomer, get("/large"))).toEqual([]);
    rig.pass(3 * PATIENCE_MS + 500);
    expect(newcomer.takeReplies().length).toBe(1);
  });

  test("that cannot wait close the fullest connections at the hard limit", () => {
    const { rig, client, ask } = started({ replyBytes: 16 * MIB });
    const greedy = times(10, () => Object.assign(rig.connect(), { reading: false }));
    for (const socket of greedy) ask(socket, ...times(8, () => get("/")));
    for (const socket of greedy) socket.send(set("/", ""), ...times(6, () => get("/large")), set("/", ""));
    rig.settle();
    expect(unsent(greedy)).toBeLessThanOrEqual(24 * MIB);
    expect(rig.lines.join()).toMatch(/unread replies of all clients fill the memory/);
    expect(ask(client, ping())).toEqual(["ok"]);
  });
});

describe("requests", () => {
  const frame = new Writer().int(0).int(1).int(OpCode.SetData).string("/").string(LARGE).int(-1);
  frame.endFrame(0);
  const whole = frame.take();

  function halfSent(rig) {
    const socket = rig.connect();
    socket.events.onData(whole.subarray(0, 65536));
    return socket;
  }

  test("are gathered only with room for all of them, and every one gets its turn", () => {
    const { rig, client, ask } = started({ requestBytes: 16 * MIB });
    const senders = times(20, () => halfSent(rig));
    expect(senders.filter((sender) => !sender.paused)).toHaveLength(4);
    expect(ask(client, set("/medium", MEDIUM))).toEqual(["ok"]);
    for (const sender of senders) {
      expect(sender.paused).toBe(false);
      sender.events.onData(whole.subarray(65536));
      rig.settle();
      expect(sender.takeReplies()).toEqual(["ok"]);
    }
    expect(rig.replica.budgets.bufferBytes).toBe(0);
  });

  test("that trickle in are dropped once others wait, and those that wait are not", () => {
    const { rig } = started({ requestBytes: 16 * MIB });
    const senders = times(6, () => halfSent(rig));
    for (let passedMs = 0; passedMs < PATIENCE_MS; passedMs += 100) {
      senders[0].events.onData(Buffer.of(0));
      rig.pass(100);
    }
    expect(senders.map(({ closed }) => closed)).toEqual([true, true, true, true, false, false]);
    expect(senders[5].paused).toBe(false);
  });

  test("that are too large for the memory that is left get an error, and the connection goes on", () => {
    const { rig, client, ask } = started({});
    rig.replica.allowances = { ...UNLIMITED, writeBytes: MIB };
    expect(ask(client, set("/large", LARGE), set("/large", MEDIUM))).toEqual([ErrorCode.OutOfMemory, "ok"]);
  });

  test("that are small count for their heap too", () => {
    const { rig } = started({ requestBytes: 2 * MIB });
    for (const socket of times(10, () => rig.connect())) {
      socket.send(set("/", ""), ...times(4000, ping));
    }
    const queued = [...rig.replica.clients.connections.values()].reduce((sum, { queue }) => sum + queue.length, 0);
    expect(queued).toBeLessThan(15_000);
    rig.settle();
    expect(rig.replica.budgets.bufferBytes).toBe(0);
  });

  test("that wait unread close connections past what memory allows", () => {
    const { rig } = started({ requestBytes: 4 * MIB, inputBytes: MIB });
    const senders = times(30, () => halfSent(rig));
    rig.settle();
    expect(senders.filter(({ closed }) => !closed).length).toBeLessThan(11);
    expect(rig.replica.budgets.input.heldBytes).toBeLessThanOrEqual(MIB);
  });
});

describe("the heap", () => {
  const aclOf = (id, entries = 10) =>
    times(entries, (index) => ({ perms: 31, scheme: "digest", id: `${id}:${index}` }));
  const withAcl = (path, acl) => op.create(path, "", { acl });
  const long = (index) => String(index).padEnd(1000, "-");
  const auth = (user) => [OpCode.Auth, (to) => to.int(0).string("digest").string(`${user}:password`)];

  test("new ACLs are refused before the log, counting those under way, while known and short ones pass", () => {
    const { rig, client, ask } = started({ aclBytes: MIB });
    const replies = ask(client, ...times(100, (index) => raw(withAcl(`/${index}`, aclOf(long(index))))));
    expect(new Set(replies)).toEqual(new Set(["ok", ErrorCode.InvalidAcl]));
    expect(rig.replica.state.heapBytes().acls).toBeLessThan(MIB);
    const zxid = rig.replica.state.zxid;
    const again = [op.multi([withAcl("/m", aclOf(long("m")))]), op.setAcl("/", aclOf(long("s")))];
    expect(ask(client, ...again.map(raw))).toEqual([ErrorCode.InvalidAcl, ErrorCode.InvalidAcl]);
    expect(rig.replica.state.zxid).toBe(zxid);
    expect(ask(client, raw(withAcl("/known", aclOf(long(0)))), raw(withAcl("/short", aclOf("a", 1))))).toEqual([
      "ok",
      "ok",
    ]);
    expect(ask(client, raw(op.delete("/1")))).toEqual(["ok"]);
    expect(ask(client, raw(withAcl("/new", aclOf(long("n")))))).toEqual(["ok"]);
  });

  test("one new ACL on many nodes counts once", () => {
    const { client, ask } = started({ aclBytes: MIB });
    const replies = ask(client, ...times(200, (index) => raw(withAcl(`/${index}`, aclOf(long(0))))));
    expect(new Set(replies)).toEqual(new Set(["ok"]));
  });

  test.each([200, 3000])("a multi of %d short ACLs counts what `auth` expands to", (parts) => {
    const { client, ask } = started({ aclBytes: 8 * MIB });
    const everyday = times(parts - 200, (index) => withAcl(`/e${index}`, aclOf(index, 1)));
    const expanding = times(200, (index) => withAcl(`/${index}`, [{ perms: index, scheme: "auth", id: "" }]));
    client.send(...times(50, (index) => auth(long(index))));
    expect(ask(client, raw(op.multi([...everyday, ...expanding]))).at(-1)).toBe(ErrorCode.InvalidAcl);
    expect(ask(client, raw(op.multi([...everyday, expanding[1]])))).not.toContain(ErrorCode.InvalidAcl);
  });

  test("watches are refused to the connections that hold the most", () => {
    const { rig, client, ask } = started({ watchBytes: MIB });
    const watch = (path) => [OpCode.Exists, (to) => to.string(path).bool(true)];
    for (const greedy of times(2, () => rig.connect())) {
      expect(ask(greedy, ...times(1000, (index) => watch(`/${long(index)}`))).at(-1)).toBe(ErrorCode.BadArguments);
    }
    expect(new Set(ask(client, ...times(100, (index) => watch(`/${index}`))))).toEqual(new Set([ErrorCode.NoNode]));
    expect(rig.replica.state.heapBytes().watches).toBeLessThan(MIB);
  });

  test("sessions are refused to the address that holds the most, until some have ended", () => {
    const { rig, client } = started({ sessionBytes: 100_000 });
    const flood = times(200, () => rig.connect());
    expect(flood.at(-1).closed).toBe(true);
    expect(rig.replica.state.heapBytes().sessions).toBeLessThan(100_000);
    expect(rig.connect({ address: "10.0.0.2" }).session).toBeDefined();
    expect(rig.connect(client.session).session.id).toBe(client.session.id);
    rig.pass(20_000);
    expect(rig.replica.state.heapBytes().sessions).toBe(0);
    expect(rig.connect().session).toBeDefined();
  });

  test("long identities go through the log one at a time", () => {
    const { rig, client, ask } = started({});
    const before = rig.replica.appliedIndex;
    expect(ask(client, ...times(5, (index) => auth(long(index))))).toEqual(times(5, () => "ok"));
    expect(rig.replica.appliedIndex - before).toBe(5);
  });

  test("identities are refused before they leave no room for sessions", () => {
    const { rig, client, ask } = started({ sessionBytes: 100_000 });
    expect(ask(client, ...times(50, (index) => auth(long(index)))).at(-1)).toBe(ErrorCode.AuthFailed);
    expect(rig.replica.state.heapBytes().sessions).toBeLessThan(100_000);
    expect(ask(rig.connect(), auth("alice"))).toEqual(["ok"]);
  });
});

test.each([100, 500, 800, 900])(
  "with %d MiB of a 1 GiB container in use, the allowances fit in the rest",
  (usedMiB) => {
    const capacity = { memoryBytes: 1024 * MIB, softLimitBytes: 921 * MIB, heapLimitBytes: 560 * MIB };
    const usage = {
      totalBytes: usedMiB * MIB,
      lastingBytes: usedMiB * MIB,
      bufferBytes: 0,
      watchBytes: 0,
      aclBytes: 0,
      sessionBytes: 0,
    };
    const { replyBytes, requestBytes, inputBytes, watchBytes, aclBytes, sessionBytes } = allowancesFor(capacity, usage);
    const heapBytes = watchBytes + aclBytes + sessionBytes;
    expect(heapBytes).toBeLessThanOrEqual(256 * MIB);
    expect(usage.totalBytes + heapBytes).toBeLessThan(capacity.memoryBytes);
    expect(usage.totalBytes + 1.5 * replyBytes + 2 * requestBytes + inputBytes).toBeLessThan(capacity.memoryBytes);
  },
);
