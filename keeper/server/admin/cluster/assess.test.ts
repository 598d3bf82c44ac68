import { expect, test } from "vitest";
import { assess } from "./assess.js";

const report = (fields = {}) => ({
  kind: "health",
  role: "follower",
  term: 5,
  leaderId: 1,
  serving: true,
  commitIndex: 100,
  appliedIndex: 100,
  peers: [],
  problems: [],
  release: "1.2.3",
  connections: 4,
  ports: { client: 2181, http: 9182 },
  ...fields,
});
const peer = (id, fields = {}) => ({ id, lagEntries: 0, responding: true, synced: true, ...fields });
const gone = (id) => peer(id, { responding: false, synced: false });
const leader = (...peers) => report({ role: "leader", peers });

/** The replies of servers 1, 2 and so on. */
function statusOf(replies, { self = 2, learners = [] } = {}) {
  const members = replies.map((_, at) => ({ id: at + 1, host: "::1", port: 9234, voter: !learners.includes(at + 1) }));
  return assess({
    own: { id: self, members, clusterVersion: 2 },
    replies: new Map(replies.map((reply, at) => [at + 1, reply])),
    remembered: new Map(members.map(({ id }) => [id, report()])),
    staleLogGap: 50,
  });
}

const inBrief = (status) =>
  `${status.summary}, stop ${status.mayStop}: ${status.members.map(({ role, health }) => `${role} ${health}`).join(", ")}`;

test.each([
  [
    "all is well",
    [leader(peer(2), peer(3)), report(), report()],
    "Healthy: 3 of 3, stop 1: leader ok, follower ok, follower ok",
  ],
  [
    "a follower is dead",
    [leader(peer(2), gone(3)), report(), "noStream"],
    "Degraded: 2 of 3, stop 0: leader ok, follower ok, null unreachable",
  ],
  [
    "a follower has just frozen, and the leader still counts it",
    [leader(peer(2), peer(3)), report(), "silent"],
    "Degraded: 2 of 3, stop 0: leader ok, follower ok, null unreachable",
  ],
  [
    "the leader has just died, and its followers still name it",
    ["noStream", report(), report()],
    "No quorum: 2 of 3, stop 0: null unreachable, follower not serving, follower not serving",
  ],
  [
    "a leader has just lost its majority",
    [leader(gone(2), gone(3)), "noStream", "noStream"],
    "No quorum: 1 of 3, stop 0: null not serving, null unreachable, null unreachable",
  ],
  [
    "a deposed leader has not heard of the next",
    [
      leader(),
      report({ term: 6, leaderId: 3 }),
      report({ role: "leader", term: 6, leaderId: 3, peers: [gone(1), peer(2)] }),
    ],
    "Degraded: 2 of 3, stop 0: null not serving, follower ok, leader ok",
  ],
  [
    "a follower does not count yet",
    [leader(peer(2), peer(3, { synced: false })), report(), report()],
    "Degraded: 2 of 3, stop 0: leader ok, follower ok, follower lagging",
  ],
  [
    "a follower stores entries, but is slow to apply them",
    [leader(peer(2), peer(3)), report(), report({ appliedIndex: 49 })],
    "Degraded: 2 of 3, stop 0: leader ok, follower ok, follower lagging",
  ],
  [
    "a follower has a problem of its own",
    [leader(peer(2), peer(3)), report(), report({ problems: ["is unwell"] })],
    "Degraded: 3 of 3, stop 1: leader ok, follower ok, follower degraded",
  ],
  [
    "only the leader reaches a follower",
    [leader(peer(2), peer(3)), report(), "noStream"],
    "Degraded: 3 of 3, stop 1: leader ok, follower ok, follower degraded",
  ],
  [
    "a member is starting",
    [leader(peer(2), gone(3)), report(), "starting"],
    "Degraded: 2 of 3, stop 0: leader ok, follower ok, null not serving",
  ],
  [
    "the leader speaks for the previous release",
    [leader(peer(2), peer(3)), report(), "previousRelease"],
    "Healthy: 3 of 3, stop 1: leader ok, follower ok, follower ok",
  ],
  [
    "the previous release leads",
    ["previousRelease", report(), "previousRelease"],
    "Degraded: 2 of 3, stop 0: leader ok, follower ok, null unknown",
  ],
  [
    "the previous release leads, and nobody can say who is in step",
    ["previousRelease", report(), report()],
    "Healthy: 3 of 3, stop 1: leader ok, follower ok, follower ok",
  ],
])("%s", (_, replies, expected) => {
  expect(inBrief(statusOf(replies, { self: replies[1] === "noStream" ? 1 : 2 }))).toBe(expected);
});

test("a learner is no voter, but its loss is something wrong", () => {
  const status = statusOf([leader(peer(2), peer(3), gone(4)), report(), report(), "noStream"], { learners: [4] });
  expect(status).toMatchObject({ healthy: false, summary: "Degraded: 3 of 3", mayStop: 1 });
});

test("of a dead member only the addresses and the release are remembered", () => {
  const { members } = statusOf([leader(peer(2), gone(3)), report({ appliedIndex: 93 }), "noStream"]);
  expect(members[1]).toMatchObject({ isSelf: true, lagEntries: 7, connections: 4 });
  expect(members[2]).toEqual({
    ...{ id: 3, voter: true, isSelf: false, role: null, health: "unreachable", lagEntries: null, connections: null },
    problems: ["cannot be reached from server 2"],
    release: "1.2.3",
    ...{ raftAddress: "[::1]:9234", clientAddress: "[::1]:2181", httpAddress: "[::1]:9182" },
    ...{ secureClientAddress: null, httpsAddress: null },
  });
});
