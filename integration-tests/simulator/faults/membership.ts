import { describeMembers, sameRoles } from "../../../raft/core/membership.js";
import type { Member } from "../../../raft/types.js";
import { type Cluster, withALeader } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import { type Fault, NOTHING_TO_MEND, type Scene } from "./fault.js";

const HIGHEST_ID = 6;
const MAX_MEMBERS = 5;

/** Machines that are in no list, new or used. */
export function spareIds({ cluster, random }: Scene): number[] {
  const ids = Array.from({ length: HIGHEST_ID }, (_, at) => at + 1);
  return random.shuffled(ids.filter((id) => !cluster.wanted.some((member) => member.id === id)));
}

/** Starts the listed servers that are not in service, in any order. */
export function bringIntoService({ cluster, random, durationMs }: Scene): void {
  for (const server of cluster.members.filter(({ inService }) => !inService)) {
    server.inService = true;
    server.startAfter(random.between(0, durationMs));
  }
}

export function adopt(cluster: Cluster, members: readonly Member[]): void {
  cluster.world.trace?.("operator", `wants ${describeMembers(members)}`);
  cluster.wanted = members;
}

export function drawMembers(scene: Scene): readonly Member[] {
  const { cluster, random, victim } = scene;
  const spares = spareIds(scene);
  let members = [...cluster.wanted];
  for (let edits = random.integer(1, 2); edits > 0; edits--) {
    const edit = random.pick(["add", "add", "remove", "replace", "flip"] as const);
    const chosen = members.find(({ id }) => id === victim.id) ?? random.pick(members);
    if (edit === "flip") members = members.map((old) => (old === chosen ? { ...old, voter: !old.voter } : old));
    if (edit === "remove" || edit === "replace") members = members.filter((old) => old !== chosen);
    const spare = edit === "add" || edit === "replace" ? spares.pop() : undefined;
    if (spare !== undefined && members.length < MAX_MEMBERS) members.push(cluster.member(spare, random.chance(0.85)));
  }
  return withALeader(members.sort((left, right) => left.id - right.id));
}

/** Asks again whenever the leader does not know of the wish, since a request can be lost with its connection. */
export function requestReconfig({ cluster, clients }: Pick<Scene, "cluster" | "clients">): void {
  const { wanted, world, plan } = cluster;
  const path = wanted
    .map(({ id, host, port, voter }) => `server.${id}=${host}:${port}:1:${voter ? "participant" : "observer"}`)
    .join();
  const [client] = clients;
  let askedId = 0;
  world.poll(plan.raft.heartbeatIntervalMs / 2, () => {
    // The members can look right for a moment, while a wiped voter is a learner on its way back.
    const isDone = cluster.isSettled && cluster.referee.current?.membership?.goal === undefined;
    if (cluster.wanted !== wanted || isDone || cluster.isMuddled) return true;
    const state = cluster.leader?.run?.replica.state;
    const isKnown = state !== undefined && sameRoles(state.targetMembers ?? state.members, wanted);
    const isAsking = client.pendingCount > 0 && client.answeredId < askedId;
    if (!isKnown && !isAsking && client.isReady) askedId = client.send([{ kind: "reconfig", path, version: -1 }]);
    return false;
  });
}

/** An operator waits for one change to end before the next, and does not shrink a cluster that is short of disks. */
function mayRearrange(cluster: Cluster): boolean {
  if (!cluster.isSettled || cluster.servers.some((server) => server.harmed)) return false;
  const voters = cluster.wanted.filter(({ voter }) => voter);
  return voters.length >= 3 || voters.every(({ id }) => cluster.isSound(cluster.server(id)));
}

/** A leader acts on an edit of its own file, and a server that joins takes its file for unedited. */
function haveAllJoined(cluster: Cluster): boolean {
  return cluster.members.every((server) => cluster.isOnCurrentHistory(server));
}

/** Nor does a server see an edit that takes back one which it has missed. */
function looksEditedToAll(cluster: Cluster, members: readonly Member[]): boolean {
  if (!cluster.plan.raft.followConfiguredMembers) return true;
  const missesIt = ({ storage: { hard } }: Server): boolean => sameRoles(hard?.followedMembers ?? [], members);
  return haveAllJoined(cluster) && !cluster.servers.some(missesIt);
}

export const MEMBERSHIP_FAULTS = {
  /** Removed servers keep running, since they must do no harm. */
  "membership change": (scene) => {
    const { cluster } = scene;
    if (!mayRearrange(cluster)) return undefined;
    const members = drawMembers(scene);
    const keepsData = members.some(({ id, voter }) => voter && cluster.isSound(cluster.server(id)));
    if (!keepsData || sameRoles(members, cluster.wanted) || !looksEditedToAll(cluster, members)) return undefined;
    adopt(cluster, members);
    for (const server of cluster.servers) server.configure(members);
    bringIntoService(scene);
    if (!cluster.plan.raft.followConfiguredMembers) requestReconfig(scene);
    return NOTHING_TO_MEND;
  },

  /** With no regard for what is under way, and perhaps for only some of the servers. */
  "careless edit": (scene) => {
    const { cluster, random } = scene;
    const members = drawMembers(scene);
    if (!members.some(({ voter }) => voter)) return undefined;
    cluster.isMuddled = true;
    adopt(cluster, members);
    const share = random.pick([0.5, 0.5, 1]);
    for (const server of cluster.servers) if (!server.inService || random.chance(share)) server.configure(members);
    bringIntoService(scene);
    return NOTHING_TO_MEND;
  },

  "address change": ({ cluster, victim, random }) => {
    if (!mayRearrange(cluster) || !haveAllJoined(cluster)) return undefined;
    const moved = random.chance(0.2) ? cluster.members : [victim];
    for (const server of moved) {
      server.kill();
      server.host += "n";
    }
    adopt(
      cluster,
      cluster.wanted.map((member) => ({ ...member, host: cluster.server(member.id).host })),
    );
    for (const server of cluster.servers) server.configure(cluster.wanted);
    return () => moved.forEach((server) => server.start());
  },
} satisfies Record<string, Fault>;
