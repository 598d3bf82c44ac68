import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { Closer } from "./closer.js";

test("of many sockets that go at once, each turn closes a few", async () => {
  const closer = new Closer();
  let closed = 0;
  const counts = [];
  for (let socket = 0; socket < 300; socket++) closer.close({ pause: () => {}, destroy: () => closed++ });
  for (let turn = 0; turn < 4; turn++, await nextTurn()) counts.push(closed);
  expect(counts).toEqual([128, 256, 300, 300]);
});
