import { setImmediate as nextTurn } from "node:timers/promises";
import { expect, test } from "vitest";
import { TurnQuota } from "./turn-quota.js";

test("of many jobs that come at once, each turn does a few", async () => {
  const quota = new TurnQuota();
  let [done, putOff] = [0, 0];
  const counts = [];
  for (let job = 0; job < 80; job++)
    quota.run(
      () => done++,
      () => putOff++,
    );
  for (let turn = 0; turn < 4; turn++, await nextTurn()) counts.push(done);
  expect([counts, putOff]).toEqual([[32, 64, 80, 80], 48]);
});
