/** Histories that need a crash or a late message at one exact step. */
import { expect, test } from "vitest";
import { hardStateFormat, membershipEntryFormat } from "../codec/stored.js";
import { Stake } from "../core/history.js";
import { Forming, UNNAMED_FOLDER } from "../core/membership.js";
import { Cluster, each, holdingX } from "../testing/cluster.js";
import { listOf } from "../testing/names.js";
import { carriesEntries } from "../testing/network.js";
import { EntryKind } from "../types.js";

test("a lone server that crashes between the two writes of its founding founds again", async () => {
  const cluster = await Cluster.of("a").start();
  const { a } = cluster.servers;
  a.log.gate.hold();
  await cluster.run(100);
  a.log.gate.step();
  await cluster.run(10);
  expect(a.crash().log.entries.map(({ kind }) => kind)).toEqual([EntryKind.Founding]);
  await a.start();
  await cluster.settle();
  await cluster.propose("a", "x");
  expect(a.applied).toEqual(["x"]);
});

test("a vote for a server's lost folder does not stop it when its new folder stands in that term", async () => {
  const cluster = await holdingX("a", "b", "c", "d", "e");
  const { network } = cluster;
  const { b, c } = cluster.servers;
  // Only c hears b stand, and its disk holds up the vote.
  c.log.gate.hold();
  network.drop(({ kind, to }) => kind === "voteRequest" && to !== "c");
  network.drop((sent) => sent.kind === "appendReply" && sent.term > 1);
  b.raft.requestLeadership();
  await cluster.until(() => c.status.term === 2);
  await b.wipe().start();
  await cluster.until(() => b.status.serving);
  b.log.gate.hold();
  b.raft.requestLeadership();
  await cluster.until(() => b.status.term === 2);
  c.log.gate.release();
  await cluster.heal().run(20);
  b.log.gate.release();
  await cluster.run(20);
  expect(cluster.leaders()).toEqual(["b"]);
});

/** The folders of a cluster that an older release founded. */
function atVersion1(...names: string[]) {
  const cluster = Cluster.of(...names);
  const members = listOf(...names);
  const history = { cluster: 7, epoch: 0, branch: 0, seed: 0 };
  const membership = { members, seats: [], forming: Forming.No, version: 1 };
  const payload = membershipEntryFormat.encode({ history, membership });
  const hard = { history, stake: Stake.Used, version: 1, term: 1, folder: UNNAMED_FOLDER, installedIndex: 0 };
  for (const { log } of Object.values(cluster.servers)) {
    log.hardState = hardStateFormat.encode({ ...hard, followedMembers: members });
    log.entries = [{ index: 1, term: 1, kind: EntryKind.Founding, timeMs: 0, requests: 1, payload }];
  }
  return cluster.start();
}

test("a wiped server is admitted at version 1 after it has held a rise that was never committed", async () => {
  const cluster = await atVersion1("a", "b", "c", "d", "e");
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

test("an abandoned recovery does not overwrite a quorum that has gone on without a write", async () => {
  const cluster = await holdingX("a", "b", "c");
  const { c } = cluster.servers;
  await cluster.isolate("c").propose("a", "kept");
  await cluster.finish(c.raft.forceRecovery());
  await cluster.run(100);
  c.crash();
  await cluster.heal().settle();
  await cluster.isolate("a").start("c");
  await cluster.settle();
  await cluster.heal().settle();
  expect(cluster.applied()).toEqual(each("abc", "x", "kept"));
});

test("an abandoned recovery does not take a server that got the later writes in a snapshot", async () => {
  const cluster = await holdingX("a", "b", "c", "d", "e");
  const { d, e } = cluster.servers;
  e.crash();
  await cluster.isolate("d").finish(d.editConfig(listOf("d", "e")).raft.forceRecovery());
  await cluster.run(100);
  d.crash();
  await cluster.heal().propose("a", "y", "z");
  await cluster.snapshot("a");
  await e.start();
  await cluster.until(() => e.status.serving);
  await cluster.isolate("d", "e").start("d");
  await cluster.settle();
  expect([e.applied, d.status.serving]).toEqual([["x", "y", "z"], false]);
});

test("a founder that was cut off with a write under way says why it stays apart from a second founding", async () => {
  const cluster = await Cluster.of("a", "b", "c").start("a", "b");
  const { a, b } = cluster.servers;
  await cluster.until(() => a.status.serving);
  await cluster.isolate("a").propose("a", "unacknowledged");
  await cluster.start("c");
  await cluster.settle();
  await cluster.propose("b", "x");
  await cluster.heal().settle();
  for (const { lines } of [a, b]) {
    expect(lines).toContainEqual(expect.stringMatching(/^Ignoring server .* empty its log and snapshot folders$/));
  }
});
