import fc from "fast-check";
import { expect, test } from "vitest";
import { zookeeperPassword } from "../../protocol/session-password.js";
import { OPEN_ACL } from "../../state/access/acl.js";
import type { StoredNode } from "../../state/contract.js";
import { importState } from "../../state/index.js";
import { OFFLINE_SETTINGS } from "../backup/seed.js";
import { checkAgainstZooKeeper } from "./limits.js";
import { electionZxid } from "./to-zookeeper.js";

function stateWith(nodes: Record<string, Partial<StoredNode>>, passwords: Buffer[] = []) {
  const builder = importState(OFFLINE_SETTINGS, 1);
  passwords.forEach((password, at) => builder.addSession(BigInt(at + 1), password, 6000));
  const stat = { czxid: 1, mzxid: 1, pzxid: 1, ctime: 0, mtime: 0, version: 0, aversion: 0, childrenCreated: 0 };
  for (const [path, fields] of Object.entries({ "/": {}, ...nodes })) {
    builder.addNode({ path, data: null, acl: OPEN_ACL.entries, lifetime: { kind: "persistent" }, ...stat, ...fields });
  }
  return builder.finish(1);
}

test("what ZooKeeper cannot hold is named, and what just fits is not", () => {
  const state = stateWith({
    "/table-🙂": {},
    "/größe": {},
    "/large": { data: Buffer.alloc(101) },
    "/fits": { data: Buffer.alloc(100), childrenCreated: 2 ** 31 - 1 },
    "/queue": { childrenCreated: 2 ** 31 },
  });
  expect(checkAgainstZooKeeper(state, 100).refusals.sort()).toEqual([
    expect.stringMatching(/^Paths or values over 100 bytes .*: 1, as at "\/large"$/),
    'Paths that ZooKeeper forbids: 1, as at "/table-🙂"',
    'Sequence counters past 2^31 - 1: 1, as at "/queue"',
  ]);
});

test("TTL nodes, and sessions that ZooKeeper would not let their clients resume, draw a note", () => {
  const ttl = { lifetime: { kind: "ttl", ttlMs: 5 } } as const;
  const state = stateWith({ "/ttl": ttl }, [zookeeperPassword(1n), Buffer.alloc(16, 7)]);
  expect(checkAgainstZooKeeper(state, 100)).toEqual({
    refusals: [],
    notes: [expect.stringMatching(/extendedTypesEnabled.*"\/ttl"$/), expect.stringMatching(/: 1, as at "0x2"$/)],
  });
});

test("a log of a later term wins ZooKeeper's election over any uncommitted tail, by epoch and by zxid", () => {
  const logs = fc.tuple(fc.maxSafeNat(), fc.nat(2 ** 32 - 1), fc.nat(10_000));
  const property = fc.property(logs, ([number, tail, term]) => {
    const zxid = number % 2 ** 52;
    const [deposed, elected] = [electionZxid(zxid + tail, term), electionZxid(zxid, term + 1)];
    expect(deposed).toBeGreaterThanOrEqual(zxid + tail);
    expect(Math.floor(elected / 2 ** 32)).toBeGreaterThan(Math.floor(deposed / 2 ** 32));
  });
  fc.assert(property, { seed: 1 });
});
