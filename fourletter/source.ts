/** What the commands need to know of a server, and what they may ask it to do. */

export type Role = "leader" | "follower" | "observer" | "standalone";

export type Condition =
  | { readonly kind: "serving" }
  /** Has caught up with the survivor of a force recovery. It reports its role, but accepts no client yet. */
  | { readonly kind: "joined" }
  /** Without a quorum, and answering the reads of clients that have agreed to old data. */
  | { readonly kind: "readOnly" }
  /** Starting, stopping, without a quorum, or itself the survivor of a force recovery that is under way. */
  | { readonly kind: "waiting" }
  /** `reason` completes "It has stopped because". */
  | { readonly kind: "diverged"; readonly reason: string };

export interface Latency {
  readonly minMs: number;
  readonly avgMs: number;
  readonly maxMs: number;
}

export interface Traffic {
  readonly received: number;
  readonly sent: number;
  readonly latency: Latency;
}

export interface LoadStatus extends Traffic {
  /** Connections to this server that hold a session. */
  readonly connections: number;
  readonly outstanding: number;
}

interface DataStatus {
  readonly zxid: number;
  readonly znodes: number;
  readonly ephemerals: number;
  /** In the whole cluster. */
  readonly sessions: number;
  readonly dataBytes: number;
  readonly highestSequence: number;
  readonly digest: number;
  /** The log index at which the state has this digest. */
  readonly digestIndex: number;
}

interface WatchStatus {
  readonly watches: number;
  readonly paths: number;
  readonly connections: number;
}

interface LogStatus {
  readonly firstIndex: number;
  readonly firstTerm: number;
  readonly lastIndex: number;
  readonly lastTerm: number;
  readonly appliedIndex: number;
  readonly commitIndex: number;
  readonly leaderCommitIndex: number;
  readonly snapshotIndex: number;
  readonly snapshotBytes: number;
  readonly cachedEntries: number;
  readonly cachedBytes: number;
}

interface Versions {
  /** The cluster version in use. */
  readonly clusterVersion: number;
  /** The newest that this build speaks. */
  readonly newestVersion: number;
}

export interface Follower {
  readonly voter: boolean;
  readonly responding: boolean;
  readonly synced: boolean;
}

interface LastOperation {
  /** As ClickHouse Keeper prints it. */
  readonly name: string;
  readonly opcode: number;
  readonly xid: bigint;
  readonly zxid: number;
  readonly answeredAtMs: number;
  readonly latencyMs: number;
}

export interface ConnectionStatus extends Traffic {
  /** `ip:port`. */
  readonly address: string;
  readonly establishedAtMs: number;
  readonly secure: boolean;
  /** Whether the server takes further requests from it at present. */
  readonly reading: boolean;
  readonly outstanding: number;
  /** Unset before the handshake, and on a connection that sends a command. */
  readonly session: { readonly id: bigint; readonly timeoutMs: number } | undefined;
  readonly last: LastOperation | undefined;
}

export interface SessionStatus {
  readonly id: bigint;
  readonly ephemerals: readonly string[];
}

interface Watch {
  readonly path: string;
  readonly sessionId: bigint;
}

/** Durations since the start, in milliseconds. */
export interface Summary {
  readonly count: number;
  readonly sumMs: number;
  readonly minMs: number;
  readonly maxMs: number;
  /** Of the latest durations. Undefined if none are kept. */
  quantiles(shares: readonly number[]): number[] | undefined;
}

export interface EnsembleMember {
  readonly id: number;
  readonly voter: boolean;
  readonly host: string;
  readonly port: number;
  readonly clientAddress?: string;
}

export interface Ensemble {
  readonly leaderId: number | undefined;
  /** How long this server has led, if it does. */
  readonly leadingMs: number | undefined;
  readonly members: readonly EnsembleMember[];
  /** The content of `/zookeeper/config`. */
  readonly text: string;
}

/** A limit of -1 is none. */
export interface NamespaceQuota {
  /** The first name of the paths. */
  readonly namespace: string;
  readonly countLimit: number;
  readonly bytesLimit: number;
  readonly countUsage: number;
  readonly bytesUsage: number;
  /** Writes that a hard limit has refused. */
  readonly exceededErrors: number;
}

export interface ZooKeeperSettings {
  readonly serverId: number;
  readonly clientPort: number | undefined;
  readonly secureClientPort: number | undefined;
  readonly dataDir: string;
  readonly dataLogDir: string;
  readonly tickTime: number | undefined;
  readonly maxClientCnxns: number;
  readonly minSessionTimeout: number;
  readonly maxSessionTimeout: number;
  readonly clientPortListenBacklog: number;
  readonly quorumPort: number;
}

/** Since the start. */
export interface Tallies {
  handshakes: number;
  connectionsRejected: number;
  authFailures: number;
  sessionsExpired: number;
  bytesReceived: number;
  bytesSent: number;
}

/** What only the answers in ZooKeeper's form ask for. */
export interface ZooKeeperStatus {
  settings(): ZooKeeperSettings;
  ensemble(): Ensemble;
  timings(): Readonly<Record<"reads" | "writes" | "commits" | "syncs" | "elections" | "snapshots", Summary>>;
  tallies(): Readonly<Tallies>;
  /** Those of read-only mode. */
  localSessions(): number;
  quotas(): Promise<readonly NamespaceQuota[]>;
}

/** By name. */
export type Readings = Readonly<Record<string, readonly [value: number | boolean, help: string]>>;

/** The iterables are read a piece at a time while the server goes on working, so they must tolerate change. */
export interface StatusSource {
  readonly version: string;
  readonly apiVersion: number;
  readonly logDirectory: string;
  readonly snapshotDirectory: string;
  readonly hasReadOnlyMode: boolean;
  readonly zookeeper: ZooKeeperStatus;
  condition(): Condition;
  role(): Role;
  load(): LoadStatus;
  data(): DataStatus;
  log(): LogStatus;
  versions(): Versions;
  /** The counters that ClickHouse Keeper calls profile events. */
  profileEvents(): Readings;
  /** The other members, as a leader sees them. */
  followers(): readonly Follower[];
  /** The values in force, without secrets. */
  settings(): Iterable<readonly [name: string, value: string]>;
  /** In the order of their bits. */
  featureFlags(): Iterable<readonly [name: string, enabled: boolean]>;
  connections(): Iterable<ConnectionStatus>;
  watchCounts(): WatchStatus;
  /** The watches of one kind on one path come in a row. */
  watches(): Iterable<Watch>;
  /** Every session of the cluster, at one moment. */
  sessions(): Promise<readonly SessionStatus[]>;
}

export interface Control {
  resetServerStats(): void;
  resetConnectionStats(): void;
  /** Returns the index that the snapshot will at least cover, or undefined if none can be taken. */
  requestSnapshot(): number | undefined;
  /** Returns false if there is no leader to ask. */
  requestLeadership(): boolean;
  yieldLeadership(): void;
  /** Rereads the config and starts a force recovery. Rejects with the reason to refuse. */
  recover(): Promise<void>;
  /** Raises the cluster version to the newest. Rejects with the reason if that does not happen. */
  raiseVersion(): Promise<void>;
  /** Carries out the plan that `rcfg` is given as JSON. Rejects with the reason if any of it is not done. */
  reconfigure(plan: string): Promise<void>;
  /** Adds up the size of the data afresh, node by node. */
  recountData(): Promise<void>;
  releaseMemory(): Promise<void>;
  /** Returns whether requests are logged from now on. */
  toggleRequestLog(): boolean;
  /** These three resolve with what is sent as JSON, or reject with the reason. A request is the caller's JSON, unchecked. */
  clusterStatus(): Promise<object>;
  top(request: object): Promise<object>;
  closeSession(request: object): Promise<object>;
}

export type CommandSource = StatusSource & Control;
