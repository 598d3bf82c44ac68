import fc from "fast-check";
import { expect, test } from "vitest";
import { Arenas } from "./arenas.js";
import { Slabs } from "./slabs.js";

const length = fc.oneof(fc.integer({ min: 1, max: 300 }), fc.constantFrom(8, 128, 129, 4096, 4097, 70_000));

test("blocks keep their bytes and lengths while others come and go", () => {
  fc.assert(
    fc.property(
      fc.array(fc.tuple(length, fc.option(fc.nat(), { freq: 2 })), { maxLength: 400, size: "max" }),
      (steps) => {
        const slabs = new Slabs(new Arenas());
        const live = [];
        for (const [index, [size, victim]] of steps.entries()) {
          const bytes = Buffer.alloc(size, `${index},`);
          live.push({ bytes, address: slabs.store(bytes, 0, size) });
          if (victim !== null) slabs.free(live.splice(victim % live.length, 1)[0].address);
        }
        return live.every(({ bytes, address }) => {
          const start = slabs.offset(address);
          return slabs
            .bytes(address)
            .subarray(start, start + slabs.length(address))
            .equals(bytes);
        });
      },
    ),
    { seed: 1, numRuns: 50 },
  );
});

test("emptied pages are given back, so memory passes from one size to another", () => {
  const slabs = new Slabs(new Arenas());
  const addresses = Array.from({ length: 20_000 }, () => slabs.allocate(1000));
  addresses.push(slabs.allocate(3 * 2 ** 20));
  for (const address of addresses) slabs.free(address);
  expect(slabs.freeBytes).toBeLessThanOrEqual(2 ** 20);
});
