import { once } from "node:events";
import net from "node:net";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { ErrorCode, OpCode } from "../protocol/codes.js";
import { Writer } from "../protocol/writer.js";
import { FrameSplitter } from "./frames.js";
import { connect, op } from "./index.js";
import { findServers } from "./servers.js";

const frame = (write: (writer: Writer) => Writer): Buffer => new Writer().buffer(write(new Writer()).take()).take();
const WELCOME = frame((writer) => writer.int(0).int(30_000).long(7).buffer(Buffer.alloc(16)));

async function listen(onConnection: (socket: net.Socket) => void) {
  const server = net.createServer((socket) => onConnection(socket.on("error", () => undefined))).listen(0, "127.0.0.1");
  await once(server, "listening");
  onTestFinished(() => void server.close());
  return { server, port: (server.address() as net.AddressInfo).port };
}

/** Grants a session, then lets `answer` deal with each request. */
async function scriptedServer(answer: (xid: number, socket: net.Socket) => void): Promise<number> {
  const { port } = await listen((socket) => {
    let greeted = false;
    const frames = new FrameSplitter((request) => {
      if (greeted) answer(request.int(), socket);
      else socket.write(WELCOME);
      greeted = true;
    });
    socket.on("data", (chunk: Buffer) => frames.push(chunk));
  });
  return port;
}

test("frames come out the same however the stream is cut", () => {
  const property = fc.property(fc.array(fc.string()), fc.integer({ min: 1, max: 40 }), (texts, size) => {
    const stream = Buffer.concat(texts.map((text) => new Writer().string(text).take()));
    const seen: string[] = [];
    const frames = new FrameSplitter((reader) => seen.push(reader.raw(reader.remaining).toString()));
    for (let at = 0; at < stream.length; at += size) frames.push(stream.subarray(at, at + size));
    expect(seen).toEqual(texts);
  });
  fc.assert(property, { seed: 1 });
});

test("a silent server fails every waiting request, and all later ones", async () => {
  const client = await connect({ port: await scriptedServer(() => undefined), operationTimeoutMs: 40 });
  const outcomes = await Promise.allSettled([client.getData("/a"), client.ping()]);
  expect(outcomes).toMatchObject(Array(2).fill({ reason: { code: ErrorCode.OperationTimeout } }));
  await expect(client.sync()).rejects.toBe(await client.closed);
});

test("a reply out of order ends the connection", async () => {
  const port = await scriptedServer((xid, socket) =>
    socket.write(
      frame((reply) =>
        reply
          .int(xid + 1)
          .long(1)
          .int(0),
      ),
    ),
  );
  await expect((await connect({ port })).delete("/a")).rejects.toThrow("unexpected xid 2");
});

test("a server of another protocol is named as such", async () => {
  const { port } = await listen((socket) => socket.resume().end("HTTP/1.1 400 Bad Request\r\n\r\n"));
  await expect(connect({ port })).rejects.toThrow("not ZooKeeper's protocol");
});

test("a failed part of a multiRead is read in both dialects", async () => {
  const port = await scriptedServer((xid, socket) => {
    const reply = frame((writer) => {
      writer.int(xid).long(1).int(0);
      writer.int(-1).bool(false).int(ErrorCode.NoNode).int(ErrorCode.NoNode);
      writer.int(OpCode.GetData).bool(false).int(ErrorCode.NoAuth);
      writer.int(OpCode.GetChildren).bool(false).int(0).int(1).string("child");
      return writer.int(-1).bool(true).int(-1);
    });
    socket.end(reply);
  });
  const parts = await (await connect({ port })).multiRead([op.getData("/a"), op.getData("/b"), op.getChildren("/c")]);
  expect(parts).toMatchObject([{ error: ErrorCode.NoNode }, { error: ErrorCode.NoAuth }, { value: ["child"] }]);
});

test("a host without a port gets the first that is open", async () => {
  const [first, second] = [await listen((socket) => socket.end()), await listen((socket) => socket.end())];
  const find = () => findServers("127.0.0.1, [::1]:5", [first.port, second.port], 30_000);
  expect(await find()).toEqual([
    { host: "127.0.0.1", port: first.port },
    { host: "::1", port: 5 },
  ]);
  await once(first.server.close(), "close");
  expect((await find())[0].port).toBe(second.port);
  await expect(findServers("host:2181/chroot", [1], 1)).rejects.toThrow("is not host or host:port");
});
