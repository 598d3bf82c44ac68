/** The running server, as the four-letter commands and the HTTP endpoints see it. */
import { stat } from "node:fs/promises";
import type { Socket } from "node:net";
import type { Condition, Control, Follower, LoadStatus, Role } from "../../../../fourletter/index.js";
import type { SnapshotFile } from "../../../../raft/ports.js";
import type { RaftStatus } from "../../../../raft/types.js";
import type { HttpSource } from "../http/source.js";
import { FEATURE_FLAGS } from "../../../protocol/codes.js";
import { askerStatus, clientStatus, trafficStatus } from "./connections.js";
import { type ControlledReplica, type ControlOptions, createControl } from "./control.js";
import { profileEvents } from "./profile-events.js";
import { browse } from "./stranger.js";
import { zookeeperStatus, type ZooKeeperView } from "./zookeeper.js";

interface ReplicaView extends ControlledReplica, ZooKeeperView {
  readonly appliedIndex: number;
  readonly appliedDigest: number;
  readonly shortOfMemory: boolean;
  readonly snapshotZxids: ReadonlyMap<number, number>;
}

interface StatusOptions extends ControlOptions {
  readonly version: string;
  readonly replica: ReplicaView;
  readonly snapshots: { list(): Promise<readonly SnapshotFile[]> };
  /** Connections that are being answered a command, with the time at which each came. */
  readonly commandSockets: ReadonlyMap<Socket, number>;
}

function conditionOf(status: RaftStatus, { divergence, clients }: ReplicaView): Condition {
  if (divergence !== undefined) return { kind: "diverged", reason: divergence };
  if (status.serving) return { kind: "serving" };
  if (clients.readOnly) return { kind: "readOnly" };
  return { kind: status.joinedRecovery ? "joined" : "waiting" };
}

function roleOf({ role, members }: RaftStatus, isEnsemble: boolean): Role {
  if (role === "leader") return members.length === 1 && !isEnsemble ? "standalone" : "leader";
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

async function lastSnapshotOf({ replica, snapshots }: StatusOptions): ReturnType<HttpSource["lastSnapshot"]> {
  const { snapshotIndex } = replica.raft.status();
  const zxid = replica.snapshotZxids.get(snapshotIndex);
  const file = (await snapshots.list()).find(({ index }) => index === snapshotIndex);
  // A newer snapshot may replace it at any moment.
  const written = file && (await stat(file.path).catch(() => undefined));
  return { zxid, writtenAtMs: written?.mtimeMs };
}

export function createStatusSource(options: StatusOptions): HttpSource & Control {
  const { version, replica, commandSockets, metrics, config } = options;
  const { featureFlags, logStoragePath, snapshotStoragePath, zookeeperFolders, raftListen } = config();
  // With standaloneEnabled=false, ZooKeeper calls its only server the leader, and alerts count leaders.
  const isEnsemble = zookeeperFolders !== undefined && raftListen.hosts.length > 0;
  const cluster = (): RaftStatus => replica.raft.status();
  return {
    ...createControl(options),
    version,
    apiVersion: featureFlags.multi_read ? 2 : 0,
    hasReadOnlyMode: config().readOnlyDelayMs !== undefined,
    logDirectory: logStoragePath,
    snapshotDirectory: snapshotStoragePath,
    cluster,
    log: cluster,
    versions: cluster,
    condition: () => conditionOf(cluster(), replica),
    role: () => roleOf(cluster(), isEnsemble),
    followers: () => followersOf(cluster()),
    load: () => loadOf(replica),
    profileEvents: () => profileEvents(loadOf(replica), cluster().appliedIndex, metrics),
    zookeeper: zookeeperStatus(replica, metrics, config),
    lastSnapshot: () => lastSnapshotOf(options),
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
    browse: (path, query) => replica.reads.readLong((state) => browse(state, path, query)),
  };
}
