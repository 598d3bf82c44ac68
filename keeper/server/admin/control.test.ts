import fc from "fast-check";
import { expect, test } from "vitest";
import { op } from "../../client/index.js";
import { OpCode } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import { create, Rig, set, TIMEOUT_MS } from "../testing/rig.js";
import { Metrics, Timings } from "./http/metrics.js";
import { describeRequest } from "./request-log.js";
import { createControl } from "./status/control.js";

function setUp(settings = {}) {
  const rig = new Rig(settings);
  const metrics = (rig.replica.metrics = new Metrics());
  const lines = [];
  const logger = { info: (line) => lines.push(line), warn: (line) => lines.push(`WARN ${line}`) };
  return { rig, metrics, lines, control: createControl({ replica: rig.replica, metrics, logger }) };
}

function described(operation) {
  const writer = new Writer();
  operation.write(writer);
  const bytes = writer.take();
  return describeRequest({ xid: 7, opcode: operation.opcode, bytes, start: 0, end: bytes.length });
}

test("lgrq logs the requests between its two calls", () => {
  const { rig, control, lines } = setUp();
  const client = rig.connect();
  client.send(create("/before"));
  expect(control.toggleRequestLog()).toBe(true);
  client.send(create("/during", "secret"));
  expect(control.toggleRequestLog()).toBe(false);
  client.send(create("/after"));
  expect(lines.filter((line) => line.startsWith("Request"))).toEqual([
    expect.stringMatching(/^Request of session \w+: xid 2 Create "\/during"$/),
  ]);
});

test("a line has no credentials, no raw line break, and five parts of a multi", () => {
  expect(described(op.auth("digest", "alice:secret"))).toBe("xid 7 Auth");
  expect(described(op.raw(OpCode.Sasl, new Writer().string("response=secret").take()))).toBe("xid 7 Sasl");
  expect(described(op.getData("/a\nb"))).toBe('xid 7 GetData "/a\\nb"');
  expect(described(op.getData(`/${"x".repeat(9999)}`))).toHaveLength(531);
  const parts = [op.create("/a", "x"), op.setData("/b", "y"), op.check("/c", 1), op.delete("/d"), op.create("/e")];
  const five = 'Create "/a", SetData "/b", Check "/c", Delete "/d", Create "/e"';
  const plain = (text) => text.replaceAll("Create2", "Create");
  expect(plain(described(op.multi(parts)))).toBe(`xid 7 Multi [${five}]`);
  expect(plain(described(op.multi([...parts, op.delete("/f")])))).toBe(`xid 7 Multi [${five}, ...]`);
});

test("any bytes give one short line", () => {
  const opcodes = fc.constantFrom(...Object.values(OpCode), 999);
  const field = fc.oneof(
    fc.oneof(opcodes, fc.integer()).map((value) => new Writer().int(value).take()),
    opcodes.map((opcode) => new Writer().int(opcode).bool(false).int(-1).take()),
    fc.string({ unit: "binary" }).map((text) => new Writer().string(text).take()),
  );
  fc.assert(
    fc.property(fc.oneof(opcodes, fc.constant(OpCode.Multi)), fc.array(field), (opcode, fields) => {
      const bytes = Buffer.concat(fields);
      expect(describeRequest({ xid: 1, opcode, bytes, start: 0, end: bytes.length })).toMatch(/^xid 1 [^\n]{1,16000}$/);
    }),
    { seed: 8, numRuns: Number(process.env.FUZZ_RUNS ?? 300) },
  );
});

test("rclc counts in slices, and comes to the running count", async () => {
  const { rig, control, lines } = setUp({ sliceWork: 4 });
  rig.connect().send(...Array.from({ length: 50 }, (_, n) => create(`/n${n}`, "value")), set("/n1", "longer value"));
  rig.settle();
  const { dataBytes } = rig.replica.state.counts();
  const counting = control.recountData();
  expect(control.recountData()).toBe(counting);
  let turns = 0;
  while (rig.turn()) turns++;
  await counting;
  expect(turns).toBeGreaterThan(10);
  expect(lines).toEqual([`Recounted the data: ${dataBytes} bytes, as before`]);
});

test("clrs collects garbage", async () => {
  const garbage = new WeakRef(Buffer.alloc(1024));
  await setUp().control.releaseMemory();
  expect(garbage.deref()).toBeUndefined();
});

test("writes that lose their quorum count as failed commits, and those that commit do not", () => {
  const { rig, metrics } = setUp();
  const client = rig.connect();
  client.send(create("/a"), create("/a"));
  rig.pass(200);
  rig.inTouch = false;
  client.send(set("/a", "1"), set("/a", "2"), set("/a", "3"));
  rig.pass(1000);
  expect(metrics.failedCommits).toBe(0);
  rig.pass(20_000);
  expect([client.closed, metrics.failedCommits]).toEqual([true, 3]);
});

test("handshakes, bytes, failed logins and expiries are tallied", () => {
  const { rig, metrics } = setUp();
  metrics.keepZooKeepersFigures();
  rig.connect().send([OpCode.Auth, (to) => to.int(0).string("none").string("")]);
  rig.connect().send(set("/", "x".repeat(1000)));
  rig.pass(TIMEOUT_MS + 1000);
  // Two handshake replies of 41 bytes, two reply headers of 20, and a Stat.
  expect(metrics.tallies).toMatchObject({ handshakes: 2, authFailures: 1, sessionsExpired: 2, bytesSent: 190 });
  expect(metrics.tallies.bytesReceived).toBe(28 + 1025);
});

test("quantiles weigh each request, and follow the latest", () => {
  const timings = new Timings();
  expect([timings.minMs, timings.quantiles([0.5])]).toEqual([0, undefined]);
  timings.keepRecent();
  timings.record(30, 1);
  timings.record(2, 90);
  timings.record(10, 9);
  expect(timings.quantiles([0.5, 0.95, 0.999])).toEqual([2, 10, 30]);
  for (let count = 0; count < 1024; count++) timings.record(5);
  expect([timings.quantiles([0.01, 0.999]), timings.minMs, timings.maxMs]).toEqual([[5, 5], 2, 30]);
});
