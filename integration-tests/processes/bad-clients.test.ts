import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { op } from "../../keeper/client/index.js";
import { ErrorCode, OpCode } from "../../keeper/protocol/codes.js";
import { Writer } from "../../keeper/protocol/writer.js";
import { clientOf } from "../support/clients.js";
import { type KeeperServer, sharedKeeper, waitUntil } from "../support/index.js";
import { framesOf, handshakeOf, Wire } from "../support/wire.js";

const MAX_REQUEST_BYTES = 200_000;
const HUGE = 2 ** 31 - 1;

const ints = (...values: number[]) => values.reduce((writer, value) => writer.int(value), new Writer()).take();
const body = () => new Writer();

async function reasonFor(wire: Wire, server: KeeperServer): Promise<string> {
  await wire.closed;
  const line = new RegExp(`connection from ${wire.name}\\b.*`);
  return waitUntil("the log names the connection", () => line.exec(server.output())?.[0]);
}

describe("a bad client hurts only itself", () => {
  const cluster = sharedKeeper({ settings: { max_request_size: MAX_REQUEST_BYTES, max_request_queue_size: 100 } });
  const server = () => cluster().servers[0];

  test.each([
    ["HTTP", Buffer.from("GET / HTTP/1.1\r\n\r\n"), /"GET ", are neither a handshake nor/],
    ["control characters", Buffer.from("\n\x1b[m"), /"\\n\\u001b\[m", are neither/],
    ["a negative length", ints(-1), /are neither/],
    ["an absurd length", ints(HUGE), /are neither/],
    ["an unknown version", ints(44, 99), /unknown protocol version 99/],
    ["an absurd password length", ints(28, 0, 0, 0, 10_000, 0, 0, HUGE), /2147483647|short|length/],
    ["two bytes", Buffer.from([0, 0]), /cut short/],
    ["half a handshake", handshakeOf().subarray(0, 20), /cut short/],
  ])("%s in place of a handshake: closed and logged", async (_, bytes, reason) => {
    const wire = await Wire.open(server());
    wire.socket.end(bytes);
    expect(await reasonFor(wire, server())).toMatch(reason);
    expect(wire.socket.bytesRead).toBe(0);
  });

  test.each([
    ["a negative length", ints(-5), /length -5 cannot hold a request/],
    ["a frame shorter than a header", ints(4, 1), /length 4 cannot hold a request/],
    ["an absurd length", ints(HUGE), /2147483647 bytes exceeds max_request_size/],
    ["a truncated frame", framesOf([op.create("/truncated", "data")]).subarray(0, -3), /cut short/],
  ])("%s in a session: closed and logged, and the session lives on", async (_, bytes, reason) => {
    const wire = await Wire.withSession(server());
    wire.socket.end(bytes);
    expect(await reasonFor(wire, server())).toMatch(reason);
    expect(wire.frames).toEqual([]);
    expect(await (await clientOf(server(), { session: wire.session })).exists("/truncated")).toBeUndefined();
  });

  test("absurd lengths and counts within a request get an error, and the connection goes on", async () => {
    const client = await clientOf(server());
    const requests = [
      op.raw(OpCode.GetData),
      op.raw(OpCode.GetData, ints(HUGE)),
      op.raw(OpCode.Sync, ints(-7)),
      op.raw(OpCode.SetData, body().string("/").int(HUGE).take()),
      op.raw(OpCode.Create, body().string("/absurd").string("").int(HUGE).take()),
      op.raw(OpCode.SetWatches, body().long(0).int(HUGE).take()),
      op.raw(OpCode.Multi, body().int(OpCode.Delete).bool(false).int(-1).int(HUGE).take()),
      op.raw(OpCode.MultiRead, body().int(OpCode.GetData).take()),
    ];
    const codes = await Promise.all(requests.map((request) => client.send(request).catch(({ code }) => code)));
    expect(codes).toEqual(requests.map(() => ErrorCode.MarshallingError));
    expect(await client.exists("/absurd")).toBeUndefined();
  });

  test("random bodies under every opcode are each answered, in order", async () => {
    const ending: number[] = [OpCode.Close, OpCode.Auth, OpCode.CheckSubtree, OpCode.RaiseSequence, OpCode.Recreate];
    const opcode = fc.constantFrom(...Object.values(OpCode).filter((code) => !ending.includes(code)));
    const field = fc.oneof(
      fc.constantFrom("/", "/random", "/keeper").map((path) => body().string(path).take()),
      fc.constantFrom(-2, -1, 0, 1, 2, 5, 14, HUGE).map((value) => ints(value)),
      fc.uint8Array({ maxLength: 4 }),
    );
    const samples = fc.sample(fc.tuple(opcode, fc.array(field)), { seed: 2181, numRuns: 3000 });
    const wire = await Wire.withSession(server());
    wire.send(...samples.map(([code, fields]) => op.raw(code, Buffer.concat(fields))));
    const xids = [];
    while (xids.length < samples.length) {
      const replies = await wire.replies(samples.length - xids.length);
      xids.push(...replies.map(({ xid }) => xid).filter((xid) => xid > 0));
    }
    expect(xids).toEqual(samples.map((_, index) => index + 1));
  });

  test("an unknown opcode gets Unimplemented behind the earlier replies, and nothing after it runs", async () => {
    const wire = await Wire.withSession(server());
    wire.send(op.create("/before"), op.raw(9999), op.create("/after"));
    expect(await wire.replies(2)).toMatchObject([
      { xid: 1, error: ErrorCode.Ok },
      { xid: 2, error: ErrorCode.Unimplemented, zxid: -1 },
    ]);
    expect(await reasonFor(wire, server())).toMatch(/unknown opcode 9999/);
    expect(await (await clientOf(server())).exists("/after")).toBeUndefined();
  });

  test("a handshake and requests are served in one piece, and byte by byte", async () => {
    const stream = Buffer.concat([handshakeOf(), framesOf([op.setData("/", "x"), op.getData("/")])]);
    for (const pieces of [[stream], Array.from(stream, (byte) => Buffer.of(byte))]) {
      const wire = await Wire.open(server());
      for (const piece of pieces) await new Promise((resolve) => wire.socket.write(piece, () => setTimeout(resolve)));
      await wire.take(1);
      const [, read] = await wire.replies(2);
      expect(read.body.string()).toBe("x");
    }
  });

  test("a client that never reads is held back, and loses nothing when it reads at last", async () => {
    const other = await clientOf(server());
    await other.create("/bulky", Buffer.alloc(50_000));
    const wire = await Wire.withSession(server());
    const requests = 2000;
    const answered = async () => {
      await other.setData("/", "served meanwhile");
      return Number(new RegExp(`${wire.name}\\(recved=\\d+,sent=(\\d+)`).exec(await server().ask("cons"))![1]);
    };
    wire.socket.pause();
    wire.send(...Array(requests).fill(op.getData("/bulky")));
    await waitUntil("the first replies", answered);
    for (let round = 0; round < 20; round++) await answered();
    // The kernel's socket buffers hold all but 256 KiB of these.
    expect(await answered()).toBeLessThan(requests / 2);

    wire.socket.resume();
    const replies = await wire.replies(requests);
    expect(replies.every(({ xid, error }, index) => xid === index + 1 && error === ErrorCode.Ok)).toBe(true);
  });

  test("writes beyond max_request_queue_size wait, and all succeed in order", async () => {
    const client = await clientOf(server());
    await client.create("/queued");
    let done = false;
    const writes = Array.from({ length: 5000 }, (_, version) => client.setData("/queued", "", version));
    const all = Promise.all(writes).finally(() => (done = true));
    const seen = [];
    while (!done) seen.push(Number((await server().mntr()).zk_outstanding_requests));
    expect((await all).at(-1)?.version).toBe(writes.length);
    expect(Math.max(...seen)).toBeLessThanOrEqual(100);
  });

  test("a request of exactly max_request_size is accepted, and one byte more is not", async () => {
    const overhead = framesOf([op.setData("/", "")]).length - 4;
    const wire = await Wire.withSession(server());
    wire.send(op.setData("/", Buffer.alloc(MAX_REQUEST_BYTES - overhead)));
    expect(await wire.replies(1)).toMatchObject([{ error: ErrorCode.Ok }]);
    wire.send(op.setData("/", Buffer.alloc(MAX_REQUEST_BYTES - overhead + 1)));
    expect(await reasonFor(wire, server())).toMatch(/200001 bytes exceeds max_request_size \(200000\)/);
  });
});
