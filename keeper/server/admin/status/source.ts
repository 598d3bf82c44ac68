/** The running server, as the four-letter commands and the HTTP endpoints see it. */
import type { Socket } from "node:net";
import type { Condition, Control, Follower, LoadStatus, Role } from "../../../../fourletter/index.js";
import type { Raft, RaftStatus } from "../../../../raft/types.js";
import type { KeeperConfig } from "../../../config/types.js";
import type { HttpSource } from "../http/source.js";
import { FEATURE_FLAGS } from "../../../protocol/codes.js";
import type { State } from "../../../state/contract.js";
import type { Clients } from "../../connections/clients.js";
import type { Traffic } from "../../connections/traffic.js";
import type { ReadScheduler } from "../../sessions/read-scheduler.js";
import { askerStatus, clientStatus, trafficStatus } from "./connections.js";
import { browse } from "./stranger.js";

interface ReplicaView {
  readonly raft: Raft;
  readonly state: State;
  readonly appliedIndex: number;
  readonly appliedDigest: number;
  readonly reads: ReadScheduler;
  readonly divergence: string | undefined;
  readonly shortOfMemory: boolean;
  readonly clients: Clients;
  readonly traffic: Traffic;
}

interface StatusOptions {
  readonly version: string;
  /** Has been started. */
  readonly replica: ReplicaView;
  /** Connections that are being answered a command, with the time at which each came. */
  readonly commandSockets: ReadonlyMap<Socket, number>;
  /** The configuration in force. */
  config(): KeeperConfig;
  /** Rereads the files and passes their members on to Raft. Throws if they are broken. */
  reloadConfig(): void;
}

function conditionOf(status: RaftStatus, divergence: string | undefined): Condition {
  if (divergence !== undefined) return { kind: "diverged", reason: divergence };
  if (status.serving) return { kind: "serving" };
  return { kind: status.joinedRecovery ? "joined" : "waiting" };
}

function roleOf({ role, members }: RaftStatus): Role {
  if (role === "leader") return members.length === 1 ? "standalone" : "leader";
  return role === "learner" ? "observer" : "follower";
}

function followersOf({ peers, members }: RaftStatus): Follower[] {
  return peers.map((peer) => ({ ...peer, voter: members.some(({ id, voter }) => id === peer.id && voter) }));
}

function loadOf({ clients, traffic }: ReplicaView): LoadStatus {
  let outstanding = 0;
  for (const connection of clients.connections.values()) outstanding += connection.queue.length;
  return { ...trafficStatus(traffic), connections: clients.connections.size, outstanding };
}

function controlOf({ replica, reloadConfig }: StatusOptions): Control {
  return {
    resetServerStats: () => replica.traffic.reset(),
    resetConnectionStats: () => replica.clients.connections.forEach((connection) => connection.stats.reset()),
    // A diverged server must not write a snapshot, lead or recover: each could spread its wrong state.
    requestSnapshot: () => (replica.divergence === undefined ? replica.raft.requestSnapshot() : undefined),
    requestLeadership: () => replica.divergence === undefined && replica.raft.requestLeadership(),
    yieldLeadership: () => replica.raft.yieldLeadership(),
    raiseVersion: () => replica.raft.raiseVersion(),
    async recover() {
      if (replica.divergence !== undefined)
        throw new Error(`This server cannot be recovered from: ${replica.divergence}`);
      reloadConfig();
      await replica.raft.forceRecovery();
    },
  };
}

export function createStatusSource(options: StatusOptions): HttpSource & Control {
  const { version, replica, commandSockets, config } = options;
  const { featureFlags, logStoragePath, snapshotStoragePath } = config();
  const cluster = (): RaftStatus => replica.raft.status();
  return {
    ...controlOf(options),
    version,
    apiVersion: featureFlags.multi_read ? 2 : 0,
    logDirectory: logStoragePath,
    snapshotDirectory: snapshotStoragePath,
    cluster,
    log: cluster,
    versions: cluster,
    condition: () => conditionOf(cluster(), replica.divergence),
    role: () => roleOf(cluster()),
    followers: () => followersOf(cluster()),
    load: () => loadOf(replica),
    overMemoryLimit: () => replica.shortOfMemory,
    settings: () => config().described,
    featureFlags: () => FEATURE_FLAGS.map((flag) => [flag, featureFlags[flag]]),
    data() {
      const { state, appliedIndex, appliedDigest } = replica;
      return { ...state.counts(), zxid: state.zxid, digest: appliedDigest, digestIndex: appliedIndex };
    },
    *connections() {
      for (const connection of replica.clients.connections.values()) yield clientStatus(connection);
      for (const [socket, cameAtMs] of commandSockets) yield askerStatus(socket, cameAtMs);
    },
    watchCounts() {
      const { watches, paths, callers } = replica.state.watchCounts();
      return { watches, paths, connections: callers };
    },
    *watches() {
      for (const { path, caller } of replica.state.watches()) yield { path, sessionId: caller.session.id };
    },
    sessions: () => replica.reads.readLong((state) => state.listSessions()),
    browse: (path, childLimit) => replica.reads.read((state) => browse(state, path, childLimit)),
  };
}
