import { expect, test } from "vitest";
import { largestSubtrees } from "./subtrees.js";

test("subtrees count all their descendants, however deep, and are ranked by each measure", () => {
  const sizes = {
    "/": 7,
    "/a": 1,
    "/a/x": 0,
    "/a/x/1": 2,
    "/a/x/1/deep": 3,
    "/ab": 100,
    "/c": 0,
    "/c/y": 0,
    "/c/z": 0,
  };
  const nodes = Object.entries(sizes).map(([path, size]) => ({ path, data: size > 0 ? Buffer.alloc(size) : null }));
  const a = { path: "/a", znodes: 4, dataBytes: 6 };
  const ax = { path: "/a/x", znodes: 3, dataBytes: 5 };
  expect(largestSubtrees(nodes, { depth: 2, top: 3 })).toEqual({
    byZnodes: [a, ax, { path: "/c", znodes: 3, dataBytes: 0 }],
    byDataBytes: [{ path: "/ab", znodes: 1, dataBytes: 100 }, a, ax],
  });
});
