/** What a seed decides before its run begins. Each run has only some of the faults, so that those can go deep. */
import { FEATURE_FLAGS, type FeatureFlags } from "../../keeper/protocol/codes.js";
import type { ReplicaSettings } from "../../keeper/config/replica-settings.js";
import type { RaftSettings } from "../../raft/types.js";
import { FAULT_NAMES, type FaultName } from "./faults/catalogue.js";
import type { NetworkTraits } from "./world/network.js";
import type { Random } from "./world/random.js";

/**
 * - `mixed`: the plan's faults, at random.
 * - `recovery`, `folders`, `releases`: a few faults at random, and those of the theme.
 * - `founding`: faults from the first moment, no client until the calm, and a server that stays away for a while.
 * - `failover`: only the loss of one leader, which no other server's client may notice.
 * - `lock`: only the lock holder's server is cut off, for long enough that the session expires.
 */
export type Theme = "mixed" | "recovery" | "folders" | "releases" | "founding" | "failover" | "lock";

export interface Plan {
  readonly theme: Theme;
  readonly voters: number;
  readonly learners: number;
  readonly clients: number;
  readonly sessionTimeoutMs: number;
  /** The mean pause between a client's bursts of requests. */
  readonly thinkMs: number;
  readonly longestBurst: number;
  /** The chance that a burst is instead a sprint of all clients, each sending a write as soon as its last is answered. */
  readonly sprintChance: number;
  /** How much of the clients' work is about the lock. */
  readonly lockShare: number;
  /** How much of it is about a subtree with a quota, which only the servers with odd ids enforce. */
  readonly quotaShare: number;
  /** How much of it is about a node with a `sasl` ACL. Unless it is 0, most connections log in. */
  readonly loginShare: number;
  /** Whether servers differ in ClickHouse Keeper's rules for paths and ACLs. The model of `sasl` ACLs knows none. */
  readonly hasKeeperRules: boolean;
  readonly stormMs: number;
  /** A kind that is listed twice strikes twice as often. */
  readonly faults: readonly FaultName[];
  readonly faultIntervalMs: number;
  readonly longestFaultMs: number;
  /** The chance that a fault strikes a server right at a delicate moment, such as a vote. */
  readonly ambushChance: number;
  /** Whether the faults begin before the cluster is founded. */
  readonly roughStart: boolean;
  /** Whether data is destroyed even when the cluster cannot spare it. */
  readonly isReckless: boolean;
  readonly startsOnLastRelease: boolean;
  /** How far a server's clock may run fast or slow. */
  readonly clockDrift: number;
  readonly diskMs: number;
  readonly longestTurnMs: number;
  readonly network: NetworkTraits;
  readonly raft: RaftSettings;
  readonly replica: ReplicaSettings;
}

const ALL_FEATURES = Object.fromEntries(FEATURE_FLAGS.map((flag) => [flag, true])) as FeatureFlags;

/** Each with its share of 100 runs. */
const THEMES = Object.entries({
  mixed: 46,
  recovery: 18,
  folders: 10,
  releases: 14,
  founding: 5,
  failover: 3,
  lock: 4,
}).flatMap(([theme, share]) => Array<Theme>(share).fill(theme as Theme));

const FAULTS_OF_THEME: Partial<Record<Theme, readonly FaultName[]>> = {
  recovery: ["force recovery", "abandoned recovery", "repeated recovery", "rival recovery", "wipe", "snapshot request"],
  folders: ["wipe", "damaged log", "lost folder", "copied folders", "old folders", "unmounted folders", "isolation"],
  releases: [
    "upgrade",
    "upgrade all",
    "upgrade all",
    "going back",
    "raise version",
    "wipe",
    "damaged log",
    "isolation",
  ],
  founding: ["isolation", "one-way partition", "message loss", "late messages", "kill", "pause", "power loss"],
};

function drawFaults(random: Random, theme: Theme): FaultName[] {
  const own = FAULTS_OF_THEME[theme] ?? [];
  const share = theme === "mixed" ? random.pick([0.1, 0.2, 0.4, 0.8]) : random.pick([0, 0.05, 0.15]);
  const others = theme === "founding" ? [] : FAULT_NAMES.filter(() => random.chance(share));
  const chosen = [...own.filter(() => random.chance(0.6)), random.pick(own.length > 0 ? own : FAULT_NAMES)];
  const weighed = (kinds: FaultName[], least: number): FaultName[] =>
    kinds.flatMap((kind) => Array<FaultName>(random.integer(least, least + 2)).fill(kind));
  return [...weighed(others, 1), ...weighed(chosen, 2)];
}

export function drawPlan(random: Random): Plan {
  const theme = random.pick(THEMES);
  const isOneFault = theme === "failover" || theme === "lock";
  const failoverOnly = theme === "failover";
  const raft = drawRaftSettings(random, failoverOnly);
  const electionMs = raft.electionTimeoutMaxMs;
  const stormMs = electionMs * (random.chance(0.01) ? random.between(15, 60) : random.scaled(1.2, 6));
  const isReckless = theme === "recovery" || (!isOneFault && random.chance(theme === "folders" ? 0.6 : 0.3));
  const startsOnLastRelease = theme === "releases";
  // A recovery takes a few timeouts, so fewer faults and requests are spread over a longer storm.
  const pace = theme === "recovery" ? 2.5 : 1;
  const clients = random.integer(2, 3);
  const loginShare = random.pick([0, 0, 0, 0.3]);
  const lockShare = random.pick(theme === "lock" ? [0.8] : [0, 0.2, 0.8]);
  return {
    theme,
    voters: random.pick(theme === "founding" ? [3] : isOneFault ? [3, 3, 5] : [1, 2, 3, 3, 3, 3, 3, 3, 4, 5]),
    learners: theme !== "founding" && random.chance(0.1) ? 1 : 0,
    clients,
    sessionTimeoutMs: Math.round(electionMs * (failoverOnly ? 40 : random.scaled(1, lockShare > 0.5 ? 2.5 : 12))),
    thinkMs: pace * clients * electionMs * random.scaled(0.08, 0.6),
    longestBurst: random.pick([1, 3, 8]),
    sprintChance: random.pick([0, 0, 0.1]),
    lockShare,
    quotaShare: random.pick([0, 0, 0.4]),
    loginShare,
    hasKeeperRules: loginShare === 0 && random.chance(0.4),
    stormMs: theme === "lock" ? 5 * electionMs : pace * stormMs,
    faults: drawFaults(random, theme),
    faultIntervalMs: pace * electionMs * random.scaled(0.12, 0.8),
    longestFaultMs: electionMs * random.scaled(1, 6),
    ambushChance: theme === "founding" ? 0.6 : random.pick([0, 0.1, 0.3]),
    roughStart: theme === "founding" || (theme === "mixed" && random.chance(0.1)),
    isReckless,
    startsOnLastRelease,
    clockDrift: random.pick([0, 0.03]),
    diskMs: random.scaled(0.2, failoverOnly ? 4 : 12),
    longestTurnMs: random.pick([0, 0.5, 3]),
    network: {
      latencyMs: random.scaled(0.1, 6),
      keepAliveMs: electionMs * random.scaled(0.5, 8),
      longestDelayMs: 6 * electionMs,
    },
    raft,
    replica: drawReplicaSettings(random, raft),
  };
}

function drawRaftSettings(random: Random, failoverOnly: boolean): RaftSettings {
  const electionTimeoutMinMs = random.pick([150, 200, 300]);
  return {
    heartbeatIntervalMs: electionTimeoutMinMs / 2,
    electionTimeoutMinMs,
    electionTimeoutMaxMs: 2 * electionTimeoutMinMs,
    leadershipExpiryMs: random.pick([0, 0, 10 * electionTimeoutMinMs]),
    startAsFollower: false,
    // Installing a snapshot closes a server's connections, by design.
    snapshotDistance: failoverOnly ? undefined : random.pick([undefined, 5, 15, 40]),
    snapshotsToKeep: random.integer(1, 3),
    snapshotOnExit: random.chance(0.5),
    reservedLogItems: failoverOnly ? 100_000 : random.pick([0, 0, 3, 20]),
    trimStepItems: random.pick([4, 100_000]),
    staleLogGap: random.pick([5, 10_000]),
    freshLogGap: random.pick([2, 200]),
    maxAppendBytes: random.pick([200, 1000, 1 << 20]),
    followConfiguredMembers: random.chance(0.6),
    versionDelayMs: electionTimeoutMinMs * random.pick([1, 1, 4, 1000]),
  };
}

function drawReplicaSettings(random: Random, raft: RaftSettings): ReplicaSettings {
  return {
    minSessionTimeoutMs: 100,
    maxSessionTimeoutMs: 100_000,
    operationTimeoutMs: 10_000,
    deadSessionCheckPeriodMs: 100,
    quorumReads: random.chance(0.3),
    autoForwarding: true,
    allowXid64: false,
    allowReconfig: !raft.followConfiguredMembers,
    compareDigests: true,
    featureFlags: ALL_FEATURES,
    availabilityZone: undefined,
    superdigest: undefined,
    matchesClientPassword: undefined,
    writeRules: 0,
    maxRequestBytes: 1 << 20,
    maxQueuedWrites: random.pick([3, 1000, 1000]),
    maxQueuedWriteBytes: 1 << 24,
    maxQueuedReplyBytes: 1 << 24,
    maxBatchWrites: random.pick([1, 3, Infinity]),
    maxBatchBytes: 1 << 20,
    reapPeriodMs: 1000,
    reapBatchSize: 100,
    slowRequestMs: 5000,
    // With a tiny slice, small requests take several turns, as large ones do with the real one.
    sliceWork: random.pick([undefined, undefined, undefined, undefined, 3, 10, 30]),
  };
}
