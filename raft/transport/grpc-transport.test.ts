import { describe, expect, onTestFinished, test, vi } from "vitest";
import { MAX_QUEUED_BYTES } from "./lane-stream.js";
import { Locator } from "./locate.js";
import { pairThroughProxy, startProxy } from "./testing/proxy.js";
import { connectedPair, HOST, startServer, until } from "./testing/servers.js";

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

  test.each(["control", "bulk"] as const)(
    "that lose only their %s lane report it, with nothing lost in silence",
    async (lane) => {
      const { a, b, proxy } = await pairThroughProxy();
      proxy.cut(lane, "at the callee");
      a.transport.send(2, lane, Buffer.from("lost"));
      await until(() => expect(a.events).toEqual(["up 2", "down 2", "up 2"]));
      a.transport.send(2, lane, Buffer.from("next"));
      await until(() => expect(b.texts()).toEqual(["next"]));
    },
  );

  test("that are removed leave the peer's own streams in use, and say so", async () => {
    const { a, b } = await connectedPair();
    b.dial(1, a.address);
    await until(() => expect(b.events).toEqual(["up 1", "up 1"]));
    a.transport.setPeers(new Map(), undefined);
    await until(() => expect(a.events).toEqual(["up 2", "up 2"]));
  });

  test("leave no connection behind at a peer that accepts them and says nothing", async () => {
    const [a, b] = [await startServer(1), await startServer(2)];
    const proxy = await startProxy(b.address, { frozen: true });
    a.dial(2, proxy.address);
    await until(() => expect(proxy.connections()).toBe(1));
    await a.transport.close();
    await until(() => expect(proxy.connections()).toBe(0));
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
      Promise.allSettled(["a", "b", "c", "c"].map((host) => locator.locate({ host, port: 1 }, undefined, signal)));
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
