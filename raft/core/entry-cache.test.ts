import fc from "fast-check";
import { expect, test } from "vitest";
import { EntryCache } from "./entry-cache.js";
import { weigh } from "./log-outline.js";

test("the cache agrees with a plain list of entries", () => {
  const step = fc.tuple(fc.constantFrom("push", "push", "push", "shrink", "truncate"), fc.nat(6), fc.nat(600));
  fc.assert(
    fc.property(fc.array(step, { maxLength: 60, size: "max" }), (steps) => {
      const cache = new EntryCache();
      const bytes = () => list.reduce((sum, entry) => sum + weigh(entry), 0);
      let list = [];
      let next = 10;
      for (const [kind, back, size] of steps) {
        if (kind === "push") {
          list.push({ index: next++, payload: Buffer.alloc(size) });
          cache.push(list.at(-1));
        } else if (kind === "shrink") {
          cache.shrink(next - back, size);
          while (bytes() > size && list[0].index <= next - back) list.shift();
        } else {
          cache.truncateFrom((next = Math.max(1, next - back)));
          list = list.filter(({ index }) => index < next);
        }
        const found = Array.from({ length: next + 2 }, (_, index) => cache.get(index)).filter(Boolean);
        expect([cache.count, cache.bytes]).toEqual([list.length, bytes()]);
        expect(found.length === list.length && found.every((entry, at) => entry === list[at])).toBe(true);
      }
    }),
    { seed: 1, numRuns: 50 },
  );
});
