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

test("the memory of deleted nodes is given back, and the tree works on as before", () => {
  const tree = new Tree(new Sessions(), 1, 0);
  const draft = new NodeDraft();
  const root = tree.insert(NONE, draft);
  const valueOf = (number) => String(number).padEnd(100, ".");
  const find = (number) => tree.findPath(Buffer.from(`/${number}`));
  const commit = () => tree.commit({ onChange() {} }, 1);
  const add = (number) => {
    const name = Buffer.from(String(number));
    draft.setName(name, 0, name.length);
    draft.setData(Buffer.from(valueOf(number)), 0, 100);
    tree.create(root, draft);
    commit();
  };
  const dataOf = (number) => {
    const writer = new Writer();
    tree.nodes.writeData(find(number), writer);
    return writer.take().toString("latin1", 4);
  };
  const count = 150_000;
  const survivors = [0, 70_000, count - 1];
  for (let number = 0; number < count; number++) add(number);
  for (let number = 0; number < count; number++) {
    if (!survivors.includes(number)) tree.remove(find(number), 1);
    commit();
  }
  expect(tree.nodes.reusableBytes).toBeGreaterThan(30 * MIB);
  for (let step = 0; step < STEPS; step++) tree.compact();
  expect(tree.nodes.reusableBytes).toBeLessThan(10 * MIB);
  expect(tree.nodes.arenas.releasedBytes).toBeGreaterThan(25 * MIB);

  for (let number = count; number < count + 50_000; number++) add(number);
  const samples = [...survivors, ...Array.from({ length: 500 }, (_, index) => count + 100 * index)];
  expect(samples.map(dataOf)).toEqual(samples.map(valueOf));
  expect([find(1), tree.nodes.end]).toEqual([NONE, count + 2]);
});
