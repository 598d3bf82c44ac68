import fc from "fast-check";
import { expect, test } from "vitest";
import type { ChildQuery, State } from "./contract.js";
import { finish } from "./slices.js";
import { imported, storedNode } from "./testing/rig.js";

const stateWith = (names: string[]) =>
  imported([storedNode("/dir"), ...names.map((name) => storedNode(`/dir/${name}`))]);
const byBytes = (one: string, other: string) => Buffer.compare(Buffer.from(one), Buffer.from(other));

/** Turns every page, and checks what each says of its place. */
function leafThrough(state: State, query: ChildQuery): string[] {
  const names: string[] = [];
  for (let cursor; ;) {
    const page = finish(state.childPage("/dir", { ...query, cursor }));
    if (page.names.length === 0) return names;
    expect(page.names.length).toBeLessThanOrEqual(query.maxNames);
    if (page.names.length > 1) expect(Buffer.byteLength(page.names.join(""))).toBeLessThanOrEqual(query.maxBytes);
    expect(page.offset).toBe(query.backwards ? page.matching - names.length - page.names.length : names.length);
    names.splice(query.backwards ? 0 : names.length, 0, ...page.names);
    cursor = query.backwards ? page.first : page.last;
  }
}

test("the pages hold each matching child once, in order, from either end", () => {
  const text = (minLength: number, maxLength: number) =>
    fc.string({ unit: fc.constantFrom("a", "b", "é", "名"), minLength, maxLength });
  const anyQuery = fc.record({
    filter: text(0, 1),
    backwards: fc.boolean(),
    maxNames: fc.integer({ min: 1, max: 6 }),
    maxBytes: fc.integer({ min: 1, max: 40 }),
  });
  const property = fc.property(fc.uniqueArray(text(1, 5), { maxLength: 50, size: "max" }), anyQuery, (names, query) => {
    const expected = names.filter((name) => name.includes(query.filter)).sort(byBytes);
    expect(leafThrough(stateWith(names), query)).toEqual(expected);
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test("long names that begin alike are all reached, with short cursors", () => {
  const names = ["a", "b", "c", "d"].map((end) => "x".repeat(20_000) + end);
  const state = stateWith(names);
  const query = { maxNames: 1, maxBytes: 100 };
  expect(leafThrough(state, query).sort()).toEqual(names);
  expect(finish(state.childPage("/dir", query)).last!.length).toBeLessThan(1500);
});

test("a large directory takes many slices, even if no child matches", () => {
  const state = stateWith(Array.from({ length: 40_000 }, (_, number) => `n${number}`));
  const steps = state.childPage("/dir", { filter: "absent", maxNames: 100, maxBytes: 10_000 });
  const works: number[] = [];
  for (let done; !done;) {
    const before = state.work;
    done = steps.next().done;
    works.push(state.work - before);
  }
  expect(works.length).toBeGreaterThan(2);
  expect(Math.max(...works)).toBeLessThan(state.sliceWork + 100);
});
