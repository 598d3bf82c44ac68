/** The founding rule of a takeover: from what a server knows, its next step. docs/raft.md gives the argument. */
import { hasQuorum, majorityOf } from "../core/membership.js";
import type { Member, ServerId } from "../types.js";
import { comparePositions, isBlank, type Position, type Source } from "./source.js";

export const Stage = {
  /** The other system's server is stopped, but its operator may start it again. Its position proves nothing. */
  Waiting: 0,
  /** It is stopped for good, so its position is final. */
  Fenced: 1,
  /** Raft runs on a state that holds every acknowledged write. The position is that state's. */
  Started: 2,
} as const;
export type Stage = (typeof Stage)[keyof typeof Stage];

export interface Standing {
  readonly id: ServerId;
  readonly stage: Stage;
  /** Undefined if its files cannot be converted. */
  readonly position: Position | undefined;
}

/**
 * What a server that runs Raft holds.
 * - `empty`: nothing at all.
 * - `seeded`: a state from this takeover, to which no client has written.
 * - `used`: the same with writes.
 * - `foreign`: data that comes from no takeover.
 */
export type Holding = "empty" | "seeded" | "used" | "foreign";

export interface View {
  readonly members: readonly Member[];
  readonly own: Standing;
  readonly peers: readonly Standing[];
  readonly holdings: ReadonlyMap<ServerId, Holding>;
  /** For each server that runs Raft after a takeover, the epoch of the state that it started from. */
  readonly seedEpochs: ReadonlyMap<ServerId, number>;
  readonly source: Pick<Source, "epochMayRunAhead" | "outlives">;
  /** Whether a tail from this peer has been refused, or did not fit. */
  hasNoTail(peer: Standing): boolean;
}

export type Step =
  | { readonly kind: "wait"; readonly reason: string }
  | { readonly kind: "fence" }
  /** Start Raft on this server's own state. */
  | { readonly kind: "start" }
  /** Get the tail that leads to this peer's state, and start Raft on that. */
  | { readonly kind: "fetch"; readonly from: Standing }
  /** Start Raft with no state, to be sent a snapshot. */
  | { readonly kind: "join" };

export function nextStep(view: View): Step {
  const { members, own, peers, holdings } = view;
  const foreign = [...holdings].find(([, holding]) => holding === "foreign");
  if (foreign) return wait(`server ${foreign[0]} holds data that comes from no takeover. Empty its folders, or these`);
  const outdated = outdatedOf(view);
  if (outdated !== undefined) {
    return wait(
      `server ${outdated} holds a takeover that was given up, and lacks later writes. Move its Keeper data away`,
    );
  }
  const started = mostAdvanced(peers.filter(({ stage }) => stage === Stage.Started));
  const isUsed = [...holdings.values()].includes("used");
  const isSeeded = [...holdings].some(([id, holding]) => holding === "seeded" && !peers.some((peer) => peer.id === id));
  const isUnderWay = started !== undefined || isUsed || isSeeded;
  const voters = [own, ...peers].filter(({ id }) => members.some((member) => member.id === id && member.voter));

  // Fencing is for good, so it waits until the other system has lost its majority anyway.
  if (own.stage === Stage.Waiting) {
    return isUnderWay || holdEveryWrite(view, voters) ? { kind: "fence" } : wait(shortfall(view, voters, "stopped"));
  }
  const fenced = voters.filter(({ stage }) => stage === Stage.Fenced);
  const best = started ?? (!isUsed && holdEveryWrite(view, fenced) ? mostAdvanced(fenced) : undefined);
  if (best?.position && own.position) {
    if (comparePositions(best.position, own.position) === 0) return { kind: "start" };
    if (!view.hasNoTail(best)) return { kind: "fetch", from: best };
  }
  // Not sooner: servers with no state cannot found a cluster, and the one that they count on may never start.
  if (isUnderWay) return { kind: "join" };
  return wait(best ? `server ${best.id} has the most, and has not started` : shortfall(view, fenced, "fenced"));
}

/** A server that was down, or forgotten, when the operator went back to the other system on all the rest. */
function outdatedOf({ peers, seedEpochs, source }: View): ServerId | undefined {
  const started = peers.find(
    ({ stage, position }) => stage === Stage.Started && position && source.outlives(position.epoch),
  );
  return started?.id ?? [...seedEpochs].find(([, epoch]) => source.outlives(epoch))?.[0];
}

/**
 * A write was acknowledged once a majority of the voters had it, so any majority includes one of those. A voter with
 * blank files may have forgotten, and does not count:
 *   a: 1        a and b are a majority, and lack write 2
 *   b:          b had 1 2, and its disk was replaced
 *   c: 1 2
 * Once every voter has been heard, there is nobody left to wait for.
 */
function holdEveryWrite(view: View, voters: readonly Standing[]): boolean {
  const { members, holdings } = view;
  const positionOf = (id: ServerId): Position | undefined => voters.find((voter) => voter.id === id)?.position;
  const isMajority = hasQuorum(members, (id) => voters.some((voter) => voter.id === id && counts(voter)));
  if (isMajority && !doubtfulOf(view, voters)) return true;
  return members.every(({ id, voter }) => !voter || positionOf(id) !== undefined || holdings.get(id) === "empty");
}

/**
 * The most advanced voter, if only its epoch makes it so. A follower of ZooKeeper 3.8.0 notes a new epoch before it logs
 * what the new leader has sent (ZOOKEEPER-4643), and can be stopped in between:
 *   a: 1 2   epoch 1     write 2 was acknowledged by a and c
 *   b: 1     epoch 2     or else it never was, and the election dropped it
 *   c: 1 2   epoch 2     only the new leader's log tells which
 */
function doubtfulOf({ source }: View, voters: readonly Standing[]): Standing | undefined {
  const best = mostAdvanced(voters);
  const index = best?.position?.index ?? Infinity;
  return source.epochMayRunAhead && voters.some(({ position }) => position && position.index > index)
    ? best
    : undefined;
}

function counts({ position }: Standing): boolean {
  return position !== undefined && !isBlank(position);
}

function mostAdvanced(standings: readonly Standing[]): Standing | undefined {
  let best: Standing | undefined;
  for (const standing of standings) {
    if (!standing.position) continue;
    if (!best?.position || comparePositions(standing.position, best.position) > 0) best = standing;
  }
  return best;
}

function shortfall(view: View, voters: readonly Standing[], state: string): string {
  const { members } = view;
  const counted = voters.filter(counts).map(({ id }) => id);
  const missing = members.filter(({ id, voter }) => voter && !counted.includes(id)).map(({ id }) => id);
  const doubtful = doubtfulOf(view, voters);
  const needed = doubtful
    ? `server ${doubtful.id} was stopped just after an election and may lack writes, so every voting server must be ${state}`
    : `it takes ${majorityOf(members)} voting servers that are ${state} and have data, and there are ${counted.length}`;
  return `${needed}. Not among them: server ${missing.join(", ")}`;
}

function wait(reason: string): Step {
  return { kind: "wait", reason };
}
