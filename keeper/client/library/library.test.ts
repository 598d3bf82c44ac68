import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import { FrameSplitter } from "../frames.js";
import { writeStat } from "../records.js";
import { Channel } from "./channel.js";
import { connect } from "./index.js";

/** Like ClickHouse Keeper, it has an empty ACL on /keeper, and opens a new session for one that is to be resumed. */
async function imitateClickHouseKeeper() {
  const sockets: Socket[] = [];
  const server = createServer((socket) => {
    const id = BigInt(sockets.push(socket));
    const frames = new FrameSplitter((request) => {
      const reply = new Writer();
      const frame = reply.beginFrame();
      if (socket.bytesWritten === 0) reply.int(0).int(30_000).bigLong(id).buffer(Buffer.alloc(16));
      else {
        reply.int(request.int()).long(1);
        if (request.int() === OpCode.GetAcl) writeStat(reply.int(ErrorCode.Ok).int(0), {});
        else reply.int(ErrorCode.NoNode);
      }
      reply.endFrame(frame);
      socket.write(reply.take());
    });
    socket.on("data", (chunk) => frames.push(chunk)).on("error", () => {});
  });
  onTestFinished(() => void server.close());
  await once(server.listen(0, "127.0.0.1"), "listening");
  return { address: `127.0.0.1:${(server.address() as AddressInfo).port}`, sockets };
}

test("on ClickHouse Keeper a lost connection is doubt at once, and a new session never passes for the old", async () => {
  const { address, sockets } = await imitateClickHouseKeeper();
  await using client = await connect(address);
  await expect(client.whoAmI()).rejects.toMatchObject({ code: "Unimplemented" });
  const states: string[] = [];
  sockets[0].destroy();
  for await (const state of client.states()) states.push(state);
  expect([states, client.sessionId]).toEqual([["in-doubt", "expired"], 1n]);
});

test("a subscription that nobody reads keeps 100,000 events, stops, and says so behind them", async () => {
  const onEnd = vi.fn();
  const channel = new Channel<number>(undefined, onEnd);
  for (let event = 0; event < 100_005; event++) channel.push(event);
  expect(onEnd).toHaveBeenCalledOnce();
  let last = -1;
  await expect(async () => {
    for await (const event of channel) last = event;
  }).rejects.toMatchObject({ code: "Overflow" });
  expect(last).toBe(99_999);
});

test("an aborted subscription throws the reason into a loop that waits", async () => {
  const stop = new AbortController();
  const waiting = new Channel(stop.signal, () => {}).next();
  stop.abort("enough");
  await expect(waiting).rejects.toBe("enough");
});
