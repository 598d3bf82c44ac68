import fc from "fast-check";
import { expect, test } from "vitest";
import { Writer } from "../../protocol/writer.js";
import { Sessions } from "../sessions.js";
import { NONE, NodeDraft } from "../tree/layout.js";
import { Tree } from "../tree/tree.js";
import { Arenas } from "./arenas.js";

const MIB = 2 ** 20;
const STEPS = 50;

test("extents come zeroed and keep their bytes while others are freed and they are moved", () => {
  const step = fc.tuple(fc.constantFrom(8, 4096, MIB, 3 * MIB), fc.option(fc.nat(), { freq: 3 }), fc.boolean());
  let moves = 0;
  fc.assert(
    fc.property(fc.array(step, { minLength: 60, maxLength: 100 }), (steps) => {
      const arenas = new Arenas();
      const live = [];
      const ends = ({ memory, offset, byteLength }) =>
        [offset, offset + byteLength - 1].map((at) => new Uint8Array(memory, at, 1));
      for (const [index, [size, victim, compacts]] of steps.entries()) {
        const extent = arenas.allocate(size, () => moves++);
        for (const end of ends(extent)) {
          expect(end[0]).toBe(0);
          end[0] = index + 1;
        }
        live.push({ extent, mark: index + 1 });
        if (victim !== null) arenas.free(live.splice(victim % live.length, 1)[0].extent);
        if (compacts) arenas.compact();
      }
      for (const { extent, mark } of live) expect(ends(extent).map((end) => end[0])).toEqual([mark, mark]);
    }),
    { seed: 1, numRuns: 10 },
  );
  expect(moves).toBeGreaterThan(0);
});

test("rewriting a large value now and then moves nothing", () => {
  const arenas = new Arenas();
  let moves = 0;
  arenas.allocate(5 * MIB, () => moves++);
  let value = arenas.allocate(8 * MIB, () => moves++);
  for (let step = 0; step < STEPS; step++) {
    if (step % 3 === 0) {
      const old = value;
      value = arenas.allocate(8 * MIB, () => moves++);
      arenas.free(old);
    }
    arenas.compact();
  }
  expect([moves, arenas.releasedBytes]).toEqual([0, 0]);
});

/** Nodes named by numbers, each with a value that follows from its number. */
function numberedTree(valueBytes) {
  const tree = new Tree(new Sessions(), 1, 0);
  const draft = new NodeDraft();
  // So that each has an extra row as well.
  draft.version = 1;
  const root = tree.insert(NONE, draft);
  const valueOf = (number) => String(number).padEnd(valueBytes, ".");
  const find = (number) => tree.findPath(Buffer.from(`/${number}`));
  const commit = () => tree.commit({ onChange() {} }, 1);
  return {
    tree,
    find,
    add(number) {
      const name = Buffer.from(String(number));
      draft.setName(name, 0, name.length);
      draft.setData(Buffer.from(valueOf(number)), 0, valueBytes);
      tree.create(root, draft);
      commit();
    },
    remove(number) {
      tree.remove(find(number), 1);
      commit();
    },
    isIntact(number) {
      const writer = new Writer();
      tree.nodes.writeData(find(number), writer);
      return writer.take().toString("latin1", 4) === valueOf(number);
    },
    compact: () => range(0, STEPS).forEach(() => tree.compact()),
  };
}

const range = (start, end) => Array.from({ length: end - start }, (_, index) => start + index);

test("the memory of deleted nodes is given back, and the tree works on as before", () => {
  const { tree, find, add, remove, isIntact, compact } = numberedTree(100);
  const count = 100_000;
  const survivors = [0, 60_000, count - 1];
  range(0, count).forEach(add);
  for (const number of range(0, count)) if (!survivors.includes(number)) remove(number);
  expect(tree.nodes.reusableBytes).toBeGreaterThan(20 * MIB);
  compact();
  expect(tree.nodes.reusableBytes).toBeLessThan(10 * MIB);
  expect(tree.nodes.arenas.releasedBytes).toBeGreaterThan(15 * MIB);

  const newcomers = range(count, count + 40_000);
  newcomers.forEach(add);
  expect([...survivors, ...newcomers].every(isIntact)).toBe(true);
  expect([find(1), tree.nodes.end]).toEqual([NONE, count + 2]);
});

test("values that survive here and there keep no more than they need, also with a write under way", () => {
  const { tree, find, add, remove, isIntact, compact } = numberedTree(10_000);
  range(0, 4000).forEach(add);
  const survivors = range(0, 400).map((number) => 10 * number);
  for (const number of range(0, 4000)) if (number % 10 !== 0) remove(number);
  expect(tree.nodes.reusableBytes).toBeGreaterThan(30 * MIB);
  tree.setData(find(1000), Buffer.alloc(10_000), 0, 10_000, 1, 2, 0);
  tree.remove(find(2000), 2);
  compact();
  tree.rollBack();
  expect(tree.nodes.reusableBytes).toBeLessThan(5 * MIB);
  range(4000, 4500).forEach(add);
  expect([...survivors, ...range(4000, 4500)].every(isIntact)).toBe(true);
});
