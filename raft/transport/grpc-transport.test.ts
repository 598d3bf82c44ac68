import { once } from "node:events";
import { connect as connectHttp2, type IncomingHttpHeaders } from "node:http2";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import type { PeerAddress } from "../ports.js";
import { MAX_QUEUED_BYTES } from "./lane-stream.js";
import { Locator } from "./locate.js";
import { HOST, startServer, until } from "./testing/servers.js";

async function connectedPair() {
  const [a, b] = [await startServer(1), await startServer(2)];
  a.dial(2, b.address);
  await a.reached(2);
  return { a, b };
}

/** Stands between two servers, to freeze or cut their connections in the order in which they were made. */
async function startProxy(target: PeerAddress) {
  const pairs = new Set<Socket[]>();
  const server = createServer((near) => {
    const far = connect(target);
    const pair = [near, far];
    pairs.add(pair);
    near.pipe(far).pipe(near);
    for (const socket of pair) socket.on("error", () => {}).on("close", () => pairs.delete(pair));
  }).listen(0, HOST);
  await once(server, "listening");
  const each = (action: (socket: Socket) => void) => [...pairs].flat().forEach(action);
  const cut = () => each((socket) => socket.destroy());
  onTestFinished(() => (server.close(), cut()));
  const address = { host: HOST, port: (server.address() as AddressInfo).port };
  return { address, cut, freeze: () => each((socket) => socket.unpipe().pause()) };
}

async function pairThroughProxy() {
  const [a, b] = [await startServer(1), await startServer(2)];
  const proxy = await startProxy(b.address);
  a.dial(2, proxy.address);
  await a.reached(2);
  return { a, b, proxy };
}

function rawStream(address: PeerAddress, greeting: Record<string, string>) {
  const session = connectHttp2(`http://${HOST}:${address.port}`).on("error", () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request({
    ":method": "POST",
    ":path": "/keeper.raft.Peer/Exchange",
    "content-type": "application/grpc",
    ...{ "keeper-protocol": "1", "keeper-from": "1", "keeper-to": "2", "keeper-lane": "control" },
    ...greeting,
  });
  const response = once(stream, "response").then(([headers]) => headers as IncomingHttpHeaders);
  return { session, stream: stream.resume(), response };
}

describe("messages", () => {
  test("arrive in order with the sender's id and latest address", async () => {
    const { a, b } = await connectedPair();
    const sent = Array.from({ length: 500 }, (_, number) => "x".repeat(number));
    for (const text of sent) expect(a.transport.send(2, "control", Buffer.from(text))).toBe(true);
    await until(() => expect(b.texts()).toEqual(sent));
    expect(b.received[499]).toMatchObject({ from: 1, replyAddress: a.address });

    a.transport.setPeers(new Map([[2, b.address]]), { host: "::1", port: 9 });
    a.transport.send(2, "control", Buffer.from("moved"));
    await until(() => expect(b.received[500]?.replyAddress).toEqual({ host: "::1", port: 9 }));
    expect(a.events).toEqual(["up 2"]);
  });

  test("reach a caller that is in no list, on either lane and beyond gRPC's 4 MiB", async () => {
    const { a, b } = await connectedPair();
    const large = Buffer.alloc(9 << 20, "large");
    expect(b.events).toEqual(["up 1"]);
    a.transport.send(2, "bulk", large);
    b.transport.send(1, "bulk", large);
    b.transport.send(1, "control", Buffer.from("small"));
    await until(() => expect([a.received.length, b.received.length]).toEqual([2, 1]));
    for (const { received } of [a, b]) expect(received.some(({ message }) => message.equals(large))).toBe(true);
    await a.transport.close();
    await until(() => expect(b.events).toEqual(["up 1", "down 1"]));
    expect(b.transport.send(1, "control", large)).toBe(false);
  });

  test("that are queued at close or at a peer's removal still arrive", async () => {
    const { a, b } = await connectedPair();
    a.transport.send(2, "control", Buffer.from("removed"));
    a.transport.setPeers(new Map(), undefined);
    await until(() => expect(b.texts()).toEqual(["removed"]));
    a.events.length = 0;
    a.dial(2, b.address);
    await a.reached(2);
    a.transport.send(2, "control", Buffer.from("goodbye"));
    await a.transport.close();
    await until(() => expect(b.texts()).toEqual(["removed", "goodbye"]));
  });

  test("are refused once a lane's queue is full, and close does not wait for a frozen peer", async () => {
    const { a, b, proxy } = await pairThroughProxy();
    proxy.freeze();
    const chunk = Buffer.alloc(MAX_QUEUED_BYTES / 4);
    const accepted = Array.from({ length: 6 }, () => a.transport.send(2, "bulk", chunk));
    expect(accepted).toEqual([true, true, true, true, false, false]);
    expect(a.transport.send(2, "control", Buffer.from("heartbeat"))).toBe(true);
    await Promise.all([a.transport.close(), b.transport.close()]);
    expect(a.events).toEqual(["up 2"]);
  });
});

describe("links", () => {
  test("report a cut and come back", async () => {
    const { a, proxy } = await pairThroughProxy();
    proxy.cut();
    await until(() => expect(a.events).toEqual(["up 2", "down 2", "up 2"]));
  });

  test("that have gone silent are given up at both ends", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"], shouldAdvanceTime: true });
    onTestFinished(() => void vi.useRealTimers());
    const { a, b, proxy } = await pairThroughProxy();
    proxy.freeze();
    await until(() => {
      vi.advanceTimersByTime(500);
      expect(a.events).toContain("down 2");
      expect(b.events).toContain("down 1");
    });
  });

  test("wait for a peer that starts later, with one warning", async () => {
    const [a, gone] = [await startServer(1), await startServer(2)];
    await gone.transport.close();
    a.dial(2, gone.address);
    await until(() => expect(a.events.length).toBeGreaterThan(2));
    expect(a.transport.send(2, "control", Buffer.from("lost"))).toBe(false);
    await startServer(2, {}, gone.address.port);
    await a.reached(2);
    expect(a.warnings).toEqual([
      expect.stringMatching(/Cannot reach server 2 at 127.0.0.1:\d+.*nothing listens there/),
    ]);
  });

  test("resolve the name at every attempt and try each of its addresses", async () => {
    const answers = [[], ["127.0.0.2"], ["127.0.0.2", HOST]];
    const lookup = async () => {
      const addresses = answers.length > 1 ? answers.shift()! : answers[0];
      if (addresses.length === 0) throw Object.assign(new Error("unknown"), { code: "ENOTFOUND" });
      return addresses.map((address) => ({ address }));
    };
    const [a, b] = [await startServer(1, { lookup }), await startServer(2)];
    a.dial(2, { host: "keeper-2", port: b.address.port });
    await a.reached(2);
    expect(a.warnings[0]).toMatch(/keeper-2.*its name does not resolve \(ENOTFOUND\)/);
  });

  test("look up one failing name at a time", async () => {
    let running = 0;
    let most = 0;
    const locator = new Locator(async () => {
      most = Math.max(most, ++running);
      await new Promise(setImmediate);
      running--;
      throw new Error("unknown");
    });
    const { signal } = new AbortController();
    const round = () =>
      Promise.allSettled(["a", "b", "c", "c"].map((host) => locator.locate({ host, port: 1 }, signal)));
    await round();
    expect(most).toBe(3);
    most = 0;
    await round();
    expect(most).toBe(1);
  });

  test("follow a peer to a new address, and ignore a proxy in the environment", async () => {
    const { a, b } = await connectedPair();
    vi.stubEnv("grpc_proxy", `http://${HOST}:${b.address.port}`);
    onTestFinished(() => void vi.unstubAllEnvs());
    const moved = await startServer(2);
    a.dial(2, moved.address);
    await until(() => expect(a.events).toEqual(["up 2", "up 2"]));
    a.transport.send(2, "control", Buffer.from("here"));
    await until(() => expect(moved.texts()).toEqual(["here"]));
  });
});

describe("the Raft port", () => {
  test("refuses a stream meant for another id, and both ends say so", async () => {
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
  ])("refuses the greeting %j", async (greeting, reason) => {
    const { address } = await startServer(2);
    const headers = await rawStream(address, greeting).response;
    expect(decodeURIComponent(String(headers["grpc-message"]))).toMatch(reason);
  });

  test("offers a wide flow-control window", async () => {
    const { session, response } = rawStream((await startServer(2)).address, {});
    await response;
    expect(session.remoteSettings.initialWindowSize).toBe(8 << 20);
    await until(() => expect(session.state.remoteWindowSize).toBe(8 << 20));
  });

  test("outlives garbage and a malformed frame", async () => {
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
});
