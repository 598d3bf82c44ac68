/** Servers of this release on the folders that a release of cluster version 1 left. */
import { describe, expect, test } from "vitest";
import { hardStateFormat, membershipEntryFormat } from "../codec/stored.js";
import { Stake } from "../core/history.js";
import { Forming, UNNAMED_FOLDER } from "../core/membership.js";
import { Cluster, each } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";
import { EntryKind } from "../types.js";

const FOUNDED = { cluster: 7, epoch: 0, branch: 0, seed: 0 };
const RECOVERED = { ...FOUNDED, epoch: 1, branch: 99 };

/** The folders of a cluster that an older release founded. */
function atVersion1(names: string, history = FOUNDED) {
  const cluster = Cluster.of(...names);
  const members = listOf(...names);
  const membership = { members, seats: [], forming: Forming.No, version: 1 };
  const payload = membershipEntryFormat.encode({ history, membership });
  const hard = { history, stake: Stake.Used, version: 1, term: 1, folder: UNNAMED_FOLDER, installedIndex: 0 };
  for (const { log } of Object.values(cluster.servers)) {
    log.hardState = hardStateFormat.encode({ ...hard, followedMembers: members });
    log.entries = [{ index: 1, term: 1, kind: EntryKind.Founding, timeMs: 0, requests: 1, payload }];
  }
  return cluster;
}

test("a wiped server is admitted at version 1 after it has held a rise that was never committed", async () => {
  const cluster = await atVersion1("abcde").start();
  const { network } = cluster;
  const { a, b } = cluster.servers;
  await cluster.elect("a");
  network.drop((sent) => carriesEntries(sent) && sent.to !== "b");
  const rise = expect(a.raft.raiseVersion()).rejects.toThrow("did not raise it");
  await cluster.until(() => a.log.hard.version === 2);
  await b.wipe().start();
  await cluster.finish(rise);
  a.crash();
  // b answers the next leader's heartbeat while it still holds the rise.
  cluster.heal().network.drop((sent) => carriesEntries(sent) && sent.to === "b");
  await cluster.elect("c");
  expect(b.log.hard.version).toBe(2);
  await cluster.heal().settle();
  expect([b.status.clusterVersion, b.status.serving, b.isSeated]).toEqual([1, true, true]);
});

test("a server asks for rcvr once a majority has lost its data, and not on greetings from before an admission", async () => {
  const cluster = await atVersion1("abc").start();
  const { a, b, c } = cluster.servers;
  const advice = () => b.lines.filter((line) => line.includes("send rcvr to this one"));
  await cluster.elect("b");
  for (const server of [a, c]) {
    // On another server's log it greets from a folder without a seat, and does not greet again once it has one.
    server.crash().log.owner = 2;
    await server.start();
    await cluster.settle();
  }
  await cluster.isolate("b").settle();
  await cluster.heal().settle();
  expect(advice()).toEqual([]);

  for (const server of [a, c]) server.wipe();
  await cluster.start("a", "c");
  await cluster.settle();
  expect(advice()).toEqual([expect.stringContaining("server 1, 3 has lost its data")]);
});

/** b and c take a write without a, and stop. */
async function goOnWithoutA(cluster: Cluster) {
  await cluster.start("b", "c");
  await cluster.elect("b");
  await cluster.propose("b", "kept");
  for (const name of "bc") cluster.servers[name].crash();
}

describe("the survivor of a recovery that the older release left unfinished", () => {
  function unfinished() {
    const cluster = atVersion1("abc");
    const { log } = cluster.servers.a;
    log.hardState = hardStateFormat.encode({ ...log.hard, history: RECOVERED, followedMembers: [] });
    // This release never writes the survivor's mark. It stands before the installed index and the empty list.
    log.hardState[log.hardState.length - 13] = 1;
    expect(log.hard.stake).toBe(Stake.Inherited);
    return cluster;
  }

  test("does not overwrite a quorum that has gone on and is restarting", async () => {
    const cluster = unfinished();
    await goOnWithoutA(cluster);
    await cluster.start("a", "b");
    await cluster.settle();
    await cluster.start("c");
    await cluster.settle();
    expect(cluster.applied()).toEqual(each("abc", "kept"));
  });

  test("finishes it on rcvr", async () => {
    const cluster = await unfinished().start("a", "b");
    await cluster.finish(cluster.servers.a.raft.forceRecovery());
    await cluster.settle();
    await cluster.propose("a", "x");
    expect(cluster.applied()).toEqual(each("ab", "x"));
  });
});

test("a server that the older release's recovery left behind overwrites nobody, however often it recovers", async () => {
  const cluster = atVersion1("abc", RECOVERED);
  const { a } = cluster.servers;
  a.log.hardState = hardStateFormat.encode({ ...a.log.hard, history: FOUNDED });
  await goOnWithoutA(cluster);
  await a.start();
  for (let times = 0; times < 2; times++) await cluster.finish(a.raft.forceRecovery());
  await cluster.start("b");
  await cluster.settle();
  await cluster.start("c");
  await cluster.settle();
  expect([cluster.applied(), a.status.serving]).toMatchObject([each("bc", "kept"), false]);
});
