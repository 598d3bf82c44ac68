import type { CommandSource, ConnectionStatus, Summary, ZooKeeperStatus } from "../source.js";

export const CLIENT: ConnectionStatus = {
  address: "10.0.0.7:51234",
  establishedAtMs: 1_700_000_000_000,
  secure: false,
  reading: true,
  outstanding: 1,
  received: 12,
  sent: 11,
  latency: { minMs: 0.2, avgMs: 2.9, maxMs: 7.5 },
  session: { id: -0x7effffffffffffffn, timeoutMs: 30_000 },
  last: { name: "Get", opcode: 4, xid: 26n, zxid: 255, answeredAtMs: 1_700_000_000_500, latencyMs: 3.4 },
};

const ASKER: ConnectionStatus = {
  address: "[::1]:40000",
  establishedAtMs: 1_700_000_001_000,
  secure: false,
  reading: false,
  outstanding: 0,
  received: 0,
  sent: 0,
  latency: { minMs: 0, avgMs: 0, maxMs: 0 },
  session: undefined,
  last: undefined,
};

const summary = (base: number): Summary => ({
  count: 4,
  sumMs: base * 10,
  minMs: base,
  maxMs: base * 4,
  quantiles: (shares) => shares.map((share) => base * (1 + share)),
});

export const ZOOKEEPER_STATUS: ZooKeeperStatus = {
  settings: () => ({
    serverId: 1,
    clientPort: 2181,
    secureClientPort: undefined,
    dataDir: "/data",
    dataLogDir: "/datalog",
    tickTime: 2000,
    maxClientCnxns: 60,
    minSessionTimeout: 4000,
    maxSessionTimeout: 40_000,
    clientPortListenBacklog: 4096,
    quorumPort: 2888,
  }),
  ensemble: () => ({
    leaderId: 1,
    leadingMs: 601,
    members: [1, 2, 3, 4].map((id) => ({ id, voter: id < 4, host: `zk${id}`, port: 2888 })),
    text: "server.1=zk1:2888:3888:participant\nversion=1",
  }),
  timings: () => ({
    reads: summary(1),
    writes: summary(2),
    commits: summary(3),
    syncs: summary(4),
    elections: summary(5),
    snapshots: summary(6),
  }),
  quotas: async () => [
    { namespace: "my-app", countLimit: 701, bytesLimit: -1, countUsage: 702, bytesUsage: 703, exceededErrors: 704 },
  ],
};

/** A serving leader in which no two figures are alike, so that a mix-up shows. */
export function fakeSource(overrides: Partial<CommandSource> = {}): CommandSource {
  return {
    version: "1.2.3",
    apiVersion: 2,
    logDirectory: "/nonexistent/log",
    snapshotDirectory: "/nonexistent/snapshots",
    hasReadOnlyMode: false,
    zookeeper: ZOOKEEPER_STATUS,
    profileEvents: () => ({ KeeperCommits: [305, "Entries."], KeeperLatency: [0.5, "Milliseconds."] }),
    condition: () => ({ kind: "serving" }),
    role: () => "leader",
    load: () => ({
      received: 101,
      sent: 102,
      latency: { minMs: 1.5, avgMs: 4.9, maxMs: 30.1 },
      connections: 5,
      outstanding: 6,
    }),
    data: () => ({
      zxid: 2 ** 33 + 0xab,
      znodes: 201,
      ephemerals: 202,
      sessions: 203,
      dataBytes: 204,
      highestSequence: 205,
      digest: 206,
      digestIndex: 207,
    }),
    log: () => ({
      firstIndex: 301,
      firstTerm: 302,
      lastIndex: 303,
      lastTerm: 304,
      appliedIndex: 305,
      commitIndex: 306,
      leaderCommitIndex: 307,
      snapshotIndex: 308,
      snapshotBytes: 309,
      cachedEntries: 310,
      cachedBytes: 311,
    }),
    versions: () => ({ clusterVersion: 501, newestVersion: 502 }),
    followers: () => [
      { voter: true, responding: true, synced: true },
      { voter: true, responding: true, synced: true },
      { voter: true, responding: true, synced: false },
      { voter: true, responding: false, synced: false },
      { voter: false, responding: true, synced: true },
    ],
    settings: () => Object.entries({ server_id: "1", force_sync: "true" }),
    featureFlags: () => Object.entries({ filtered_list: true, multi_read: false }),
    connections: () => [CLIENT, ASKER],
    watchCounts: () => ({ watches: 401, paths: 402, connections: 403 }),
    watches: () => [
      { path: "/a", sessionId: 1n },
      { path: "/a", sessionId: 2n },
      { path: "/b", sessionId: 1n },
    ],
    sessions: async () => [
      { id: 1n, ephemerals: [] },
      { id: 2n, ephemerals: ["/lock", "/member"] },
    ],
    resetServerStats: () => {},
    resetConnectionStats: () => {},
    requestSnapshot: () => 305,
    requestLeadership: () => true,
    yieldLeadership: () => {},
    recover: async () => {},
    raiseVersion: async () => {},
    reconfigure: async () => {},
    recountData: async () => {},
    releaseMemory: async () => {},
    toggleRequestLog: () => true,
    ...overrides,
  };
}
