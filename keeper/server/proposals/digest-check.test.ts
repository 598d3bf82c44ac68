import { expect, test } from "vitest";
import { DigestCheck } from "./digest-check.js";

const members = (voters, learners = []) =>
  [...voters, ...learners].map((id) => ({ id, host: "h", port: id, priority: 1, voter: voters.includes(id) }));
const SAME = { index: 7, digest: 100 };
const OTHER = { index: 7, digest: 101 };

function verdicts(cluster, samples) {
  const check = new DigestCheck();
  check.record(SAME.index, SAME.digest);
  return samples.map(([from, sample]) => check.judge(from, sample, cluster));
}

test("a follower is blamed once another has sided with the leader", () => {
  const samples = [
    [3, SAME],
    [2, OTHER],
    [2, OTHER],
    [3, SAME],
    [2, OTHER],
  ];
  expect(verdicts(members([1, 2, 3]), samples).indexOf("sender diverged")).toBe(4);
});

test("the leader is blamed when most voters differ from it", () => {
  expect(
    verdicts(members([1, 2, 3]), [
      [2, OTHER],
      [3, OTHER],
    ]),
  ).toEqual(["undecided", "leader diverged"]);
});

test("learners cannot outvote the leader", () => {
  expect(
    verdicts(members([1], [2, 3]), [
      [2, OTHER],
      [3, OTHER],
    ]),
  ).toEqual(["sender diverged", "sender diverged"]);
});

test("with no third opinion the leader's state stands in the end", () => {
  expect(verdicts(members([1, 2]), Array(4).fill([2, OTHER])).indexOf("sender diverged")).toBe(3);
});

test("digests of different indexes are never compared", () => {
  expect(verdicts(members([1], [2]), [[2, { index: 7 + 4096, digest: 1 }]])).toEqual(["undecided"]);
});
