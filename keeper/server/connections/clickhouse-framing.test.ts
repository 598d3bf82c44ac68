import { randomBytes } from "node:crypto";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { packBlock } from "../../protocol/compression/block.js";
import { DecodeError } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import { ClickHouseSocket } from "../testing/clickhouse-socket.js";
import { create, get, ping, Rig, set } from "../testing/rig.js";
import { CompressedFrames } from "./compressed-frames.js";
import { TracedFrames } from "./traced-frames.js";

const MIB = 2 ** 20;
const TRACE_ID = "4bf92f3577b34da6a3ce929d0e0e4736";
const CONTEXT = "4bf92f35-77b3-4da6-a3ce-929d0e0e4736\n67667974448284343\n\n3\n";
const traced = (request, context = CONTEXT) => [...request, context];

describe.each([
  [0, {}],
  [10, { compression: true }],
  [11, { xid64: true }],
  [11, { xid64: true, compression: true }],
  [12, { tracing: true }],
  [12, { tracing: true, compression: true }],
  [12, { tracing: true, xid64: true }],
  [12, { tracing: true, xid64: true, compression: true }],
])("version %i with %j", (version, switches) => {
  test("carries small and large requests and replies", () => {
    const client = new ClickHouseSocket(new Rig(), switches);
    const large = randomBytes(0.75 * MIB).toString("hex");
    const replies = client.ask(traced(create("/a", "one")), ping(), get("/a"), traced(create("/b", large)), get("/b"));
    expect([client.version, ...replies.slice(0, -1)]).toEqual([version, "ok", "ok", "one", "ok"]);
    expect(replies.at(-1) === large).toBe(true);
    expect([client.ask([OpCode.Close, () => {}]), client.closed]).toEqual([["ok"], true]);
  });

  test("answers a request above max_request_size in its turn, and goes on", () => {
    const rig = new Rig();
    const client = new ClickHouseSocket(rig, switches);
    const replies = client.ask(create("/a", "one"), traced(set("/a", "x".repeat(6 * MIB))), get("/a"));
    expect([replies, client.closed]).toEqual([["ok", ErrorCode.BadArguments, "one"], false]);
    expect(rig.lines).toContainEqual(expect.stringContaining("exceeds max_request_size (2097152)"));
    expect(rig.replica.budgets.bufferBytes).toBe(0);
  });
});

test("a ZooKeeper client above max_request_size loses its connection, as it would in ZooKeeper", () => {
  const client = new Rig().connect();
  client.send(get("/"), set("/", "x".repeat(3 * MIB)));
  expect(client.closed).toBe(true);
});

test("a write that the memory does not allow is refused without being gathered", () => {
  const rig = new Rig({ maxRequestBytes: 64 * MIB });
  rig.replica.allowances = { ...rig.replica.allowances, writeBytes: 2 * MIB };
  const client = new ClickHouseSocket(rig);
  const bytes = client.encode(set("/", "x".repeat(17 * MIB)));
  client.events.onData(bytes.subarray(0, -1));
  expect(rig.replica.budgets.bufferBytes).toBeLessThan(100);
  client.events.onData(bytes.subarray(-1));
  expect(client.ask(ping())).toEqual([ErrorCode.OutOfMemory, "ok"]);
});

test("a damaged block closes its own connection and no other", () => {
  const rig = new Rig();
  const [client, other] = [1, 2].map(() => new ClickHouseSocket(rig, { compression: true }));
  client.events.onData(client.encode(create("/a")).fill(1, 40, 41));
  expect([client.closed, other.ask(get("/a"))]).toEqual([true, [ErrorCode.NoNode]]);
  expect(rig.lines).toEqual([expect.stringContaining("a compressed block has a wrong checksum")]);
});

test("little input that unpacks to much is unpacked over many turns, and waits packed", () => {
  const rig = new Rig();
  const client = new ClickHouseSocket(rig, { compression: true });
  client.events.onData(client.encode(set("/", Buffer.alloc(40 * MIB).toString())));
  expect([client.paused, rig.replica.budgets.bufferBytes < MIB]).toEqual([true, true]);
  let turns = 0;
  while (rig.turn()) turns++;
  expect([turns >= 10, client.paused, client.takeReplies()]).toEqual([true, false, [ErrorCode.BadArguments]]);
});

test("a request that lacks only its tracing mark counts against the budget", () => {
  const rig = new Rig();
  const client = new ClickHouseSocket(rig, { tracing: true });
  client.events.onData(client.encode(set("/", "x".repeat(MIB))).subarray(0, -1));
  expect(rig.replica.budgets.requests.heldBytes).toBeGreaterThan(MIB);
});

describe("the trace id is in the log line", () => {
  const failingMulti = [
    OpCode.Multi,
    (to) => {
      for (const path of ["/a", "/b/c"]) create(path)[1](to.int(OpCode.Create).bool(false).int(-1));
      to.int(-1).bool(true).int(-1);
    },
  ];

  test.each([
    ["a request that fails", create("/keeper/a"), -8],
    ["a multi that fails", failingMulti, -101],
  ])("of %s", (_, request, error) => {
    const rig = new Rig();
    new ClickHouseSocket(rig, { tracing: true }).ask(request, traced(request), request, traced(get("/")));
    expect(rig.lines).toEqual([expect.stringContaining(`failed with error ${error} (trace id ${TRACE_ID})`)]);
  });

  test.each([
    ["a slow request", 500, "took 500 ms"],
    ["a connection that is given up", 5000, "out of touch with a leader"],
  ])("of %s", (_, waitMs, text) => {
    const rig = new Rig({ slowRequestMs: 100 });
    const client = new ClickHouseSocket(rig, { tracing: true });
    rig.inTouch = false;
    client.ask(traced(create("/a")));
    rig.pass(waitMs);
    rig.inTouch = true;
    rig.settle();
    expect(rig.lines).toContainEqual(expect.stringContaining(`${text} (trace id ${TRACE_ID})`));
  });
});

test.each([
  ["x".repeat(9000), "longer than 8192 bytes"],
  ["\x1b[2J\n1\n\n1\n", "does not begin with a trace id"],
])("a malformed tracing context closes the connection (%#)", (context, reason) => {
  const rig = new Rig();
  const client = new ClickHouseSocket(rig, { tracing: true });
  client.ask(traced(get("/"), context));
  expect([client.closed, rig.lines]).toEqual([true, [expect.stringContaining(reason)]]);
});

describe("however the stream is cut into blocks and chunks", () => {
  const seeded = { seed: 9181, numRuns: Number(process.env.FUZZ_RUNS ?? 150) };
  const cuts = fc.array(fc.integer({ min: 1, max: 300 }), { minLength: 1 });
  const requests = fc.array(fc.tuple(fc.uint8Array({ minLength: 8, maxLength: 400, size: "max" }), fc.boolean()));
  const streamOf = (sent) => {
    const writer = new Writer();
    for (const [body, isTraced] of sent) writer.buffer(body).raw(Buffer.from(isTraced ? `\x01${CONTEXT}` : "\0"));
    return writer.take();
  };
  function* cut(bytes, sizes) {
    for (let at = 0, turn = 0; at < bytes.length; turn++) yield bytes.subarray(at, (at += sizes[turn % sizes.length]));
  }

  /** Frames of over 300 bytes are skipped. */
  function read(stream, blockSizes, chunkSizes) {
    const splitter = new TracedFrames(undefined, (length) => length > 300);
    const frames = new CompressedFrames(splitter, () => {});
    const found = [];
    try {
      for (const chunk of cut(Buffer.concat(Array.from(cut(stream, blockSizes), packBlock)), chunkSizes)) {
        frames.push(chunk);
        do {
          while (frames.next(8, 300)) {
            found.push([splitter.bytes.toString("hex", splitter.start, splitter.end), splitter.traceId]);
          }
        } while (frames.waitingBytes > 0);
      }
    } catch (error) {
      expect(error).toBeInstanceOf(DecodeError);
      found.push(error.message);
    }
    return found;
  }

  test("the frames and their traces come out", () => {
    fc.assert(
      fc.property(requests, cuts, cuts, (sent, blockSizes, chunkSizes) => {
        const kept = (body) => Buffer.from(body).toString("hex", 0, body.length > 300 ? 8 : 300);
        const expected = sent.map(([body, isTraced]) => [kept(body), isTraced ? TRACE_ID : undefined]);
        expect(read(streamOf(sent), blockSizes, chunkSizes)).toEqual(expected);
      }),
      seeded,
    );
  });

  test("damage has the same effect", () => {
    fc.assert(
      fc.property(requests, fc.uint8Array(), fc.nat(), cuts, cuts, (sent, garbage, place, blockSizes, chunkSizes) => {
        const sound = streamOf(sent);
        const stream = Buffer.concat([sound.subarray(0, place % (sound.length + 1)), garbage, sound]);
        expect(read(stream, blockSizes, chunkSizes)).toEqual(read(stream, [Infinity], [Infinity]));
      }),
      seeded,
    );
  });
});
