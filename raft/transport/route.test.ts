import { expect, onTestFinished, test, vi } from "vitest";
import { mutualPair } from "./testing/proxy.js";
import { connectedPair, startServer, until } from "./testing/servers.js";

test("megabytes reach a peer before it has acknowledged any", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"] });
  onTestFinished(() => void vi.useRealTimers());
  const { a, b, proxy } = await mutualPair();
  await until(() => expect(proxy.connections()).toBe(2));
  a.transport.send(2, "bulk", Buffer.from("the window is open by now"));
  await until(() => expect(b.received).toHaveLength(1));
  proxy.freeze();
  proxy.trickle(0);
  a.transport.send(2, "bulk", Buffer.alloc(4 << 20));
  await until(() => expect(b.received[1]?.message.length).toBe(4 << 20));
});

test("when the peer's streams break and ours do not, the possible loss is reported", async () => {
  const { a, b, proxy } = await mutualPair();
  a.events.length = 0;
  proxy.cut();
  await until(() => expect(new Set(a.events)).toEqual(new Set(["up 2"])));
  a.transport.send(2, "bulk", Buffer.from("again"));
  await until(() => expect(b.texts()).toEqual(["again"]));
});

test("messages go to the process at the peer's address, not to another that calls with its id", async () => {
  const { a, b } = await connectedPair();
  const namesake = await startServer(2);
  namesake.dial(1, a.address);
  await namesake.reached(1);
  a.transport.send(2, "control", Buffer.from("yours"));
  await until(() => expect(b.texts()).toEqual(["yours"]));
  expect([namesake.received, a.events]).toEqual([[], ["up 2"]]);
});

test("what is queued on the peer's streams at its removal or at close still arrives", async () => {
  const { a, b } = await mutualPair();
  a.transport.send(2, "control", Buffer.from("removed"));
  a.transport.setPeers(new Map(), undefined);
  await until(() => expect(b.texts()).toEqual(["removed"]));
  a.transport.send(2, "control", Buffer.from("goodbye"));
  await a.transport.close();
  await until(() => expect(b.texts()).toEqual(["removed", "goodbye"]));
});
