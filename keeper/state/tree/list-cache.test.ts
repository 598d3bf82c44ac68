import { deepStrictEqual } from "node:assert";
import fc from "fast-check";
import { expect, test } from "vitest";
import { op } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";
import { finish } from "../index.js";
import { digestIdentity, Rig } from "../testing/rig.js";
import { ListCache } from "./list-cache.js";

const MIB = 2 ** 20;
const PARENTS = ["/a", "/b"];

test("lists agree with a plain Set, whatever comes and goes between them", () => {
  // One such name makes a list long enough to be kept.
  const name = fc.nat(5).map((digit) => String(digit).repeat(255));
  const kind = fc.constantFrom("create", "create", "ephemeral", "delete", "failed", "close", "replace");
  fc.assert(
    fc.property(
      fc.array(fc.tuple(kind, fc.constantFrom(...PARENTS), name), { maxLength: 50, size: "max" }),
      (steps) => {
        const rig = new Rig();
        const reader = rig.connect().create(...PARENTS);
        let owner = rig.connect();
        const paths = new Set();
        const owned = new Set();
        const forget = (path) => [paths, owned].forEach((set) => set.delete(path));
        const below = (parent) => [...paths].filter((path) => path.startsWith(parent));
        for (const [step, parent, child] of steps) {
          const path = `${parent}/${child}`;
          if (step === "create" || step === "ephemeral") {
            const mode = step === "create" ? CreateMode.Persistent : CreateMode.Ephemeral;
            if (owner.attempt(op.create(path, "", { mode })) === "Ok" && step === "ephemeral") owned.add(path);
            paths.add(path);
          } else if (step === "delete") {
            owner.attempt(op.delete(path));
            forget(path);
          } else if (step === "failed") {
            owner.attempt(op.multi([paths.has(path) ? op.delete(path) : op.create(path), op.check("/missing")]));
          } else if (step === "close") {
            finish(rig.state.closeSession(owner.session));
            owner = rig.connect();
            owned.forEach(forget);
          } else {
            owner.send(op.removeRecursive(parent, 100));
            owner.create(parent);
            below(parent).forEach(forget);
          }
          for (const listed of [...PARENTS, ...PARENTS]) {
            const { children, stat } = reader.send(op.getChildren2(listed));
            deepStrictEqual(children.map((found) => `${listed}/${found}`).sort(), below(listed).sort());
            deepStrictEqual([reader.send(op.getChildren(listed)), reader.send(op.stat(listed))], [children, stat]);
          }
        }
      },
    ),
    { seed: 1, numRuns: 30 },
  );
});

test("a second list is only copied, counts as memory, and still checks access, filters and sets its watch", () => {
  const rig = new Rig();
  const alice = rig.connect(digestIdentity("alice")).create("/p");
  const stranger = rig.connect();
  for (let child = 0; child < 1000; child++) alice.create(`/p/${child}`);
  const workOf = (operation) => -rig.state.work + (alice.send(operation), rig.state.work);
  const { heldBytes } = rig.state.memory();
  expect(workOf(op.getChildren("/p"))).toBeGreaterThan(1000);
  expect(workOf(op.getChildren("/p", { watch: true }))).toBeLessThan(100);
  expect(rig.state.memory().heldBytes).toBeGreaterThan(heldBytes + 6000);

  expect(alice.send(op.filteredList("/p", 2)).children).toEqual([]);
  expect(alice.send(op.getChildren("/p"))).toHaveLength(1000);
  alice.send(op.setAcl("/p", [{ perms: 31, ...digestIdentity("alice") }]));
  expect(stranger.attempt(op.getChildren("/p"))).toBe("NoAuth");
  alice.send(op.delete("/p/0"));
  expect(alice.heard()).toEqual(["ChildrenChanged /p"]);
  expect(rig.state.memory().heldBytes).toBe(heldBytes);
});

test("it keeps the newest lists within 8 MiB, and none of over 1 MiB", () => {
  const cache = new ListCache();
  const bytes = Buffer.alloc(MIB + 1);
  for (let parent = 1; parent <= 200; parent++) {
    cache.keep(parent, bytes, 0, 100_000);
    expect(cache.bytes).toBeLessThanOrEqual(8 * MIB);
  }
  cache.keep(201, bytes, 0, MIB + 1);
  expect([1, 150, 200, 201].map((parent) => cache.get(parent)?.length)).toEqual([undefined, 1e5, 1e5, undefined]);
});
