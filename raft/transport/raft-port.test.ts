import { once } from "node:events";
import { connect } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import type { PeerAddress } from "../ports.js";
import { MAX_IDENTIFIED, MAX_UNIDENTIFIED } from "./raft-port.js";
import { rawStream } from "./testing/raw-stream.js";
import { connectedPair, startServer, until } from "./testing/servers.js";

function stopTheClock(): void {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
}

/** Resolves once the server has accepted it. */
async function idleConnection(address: PeerAddress) {
  const socket = connect(address).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket.resume(), "data");
  return socket;
}

test("a stream meant for another id is refused, and both ends say so", async () => {
  const [a, c] = [await startServer(1), await startServer(3)];
  a.dial(2, c.address);
  for (const server of [a, c]) await server.warned(/server 1 expects server 2 at the address of server 3/);
  expect(a.events).not.toContain("up 2");
  expect(c.events).toEqual([]);
});

test.each([
  [{ "keeper-protocol": "2" }, /peer protocol version 2, and server 2 only version 1/],
  [{ "keeper-from": "2" }, /two servers have the id 2/],
  [{ "keeper-from": "one" }, /malformed/],
  [{ "keeper-lane": "__proto__" }, /malformed/],
])("the greeting %j is refused", async (greeting, reason) => {
  const { address } = await startServer(2);
  const headers = await rawStream(address, greeting).response;
  expect(decodeURIComponent(String(headers["grpc-message"]))).toMatch(reason);
});

test("garbage and a malformed frame harm no other connection", async () => {
  const { a, b } = await connectedPair();
  const garbage = connect(b.address).on("error", () => {});
  await new Promise((resolve) => garbage.resume().end("GET / HTTP/1.1\r\n\r\n".repeat(9)).on("close", resolve));
  const { stream } = rawStream(b.address, { "keeper-from": "7" });
  stream.write(Buffer.from([0, 0, 0, 0, 2, 10, 100]));
  await once(stream, "trailers");
  await b.warned(/a field runs past the end of its frame/);
  a.transport.send(2, "control", Buffer.from("still here"));
  await until(() => expect(b.texts()).toEqual(["still here"]));
});

test("of connections that do not identify themselves the oldest go first, the rest at a deadline", async () => {
  stopTheClock();
  const [a, b] = [await startServer(1), await startServer(2)];
  const idle = [];
  for (let count = 0; count < MAX_UNIDENTIFIED + 10; count++) idle.push(await idleConnection(b.address));
  const closed = idle.map((socket) => () => socket.destroyed);
  await until(() => expect(closed.map((isClosed) => isClosed())).toEqual(closed.map((_, age) => age < 10)));
  a.dial(2, b.address);
  await a.reached(2);
  vi.advanceTimersByTime(5000);
  await until(() => expect(closed.every((isClosed) => isClosed())).toBe(true));
});

test("callers that claim ids are bounded too, and never push out a member", async () => {
  stopTheClock();
  const { a, b } = await connectedPair();
  b.dial(1, a.address);
  const callers: ReturnType<typeof rawStream>[] = [];
  for (let count = 0; count < MAX_IDENTIFIED + 10; count++) {
    callers.push(rawStream(b.address, { "keeper-from": String(100 + count) }));
    await callers[count].response;
  }
  const closed = () => callers.map(({ session }) => session.destroyed);
  await until(() => expect(closed()).toEqual(callers.map((_, age) => age < 12)));
  a.transport.send(2, "control", Buffer.from("still here"));
  await until(() => expect(b.texts()).toEqual(["still here"]));
  expect(a.events).not.toContain("down 2");
});
