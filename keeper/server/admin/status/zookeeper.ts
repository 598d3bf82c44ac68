import type { ZooKeeperSettings, ZooKeeperStatus } from "../../../../fourletter/index.js";
import type { Raft } from "../../../../raft/types.js";
import type { KeeperConfig } from "../../../config/types.js";
import type { State } from "../../../state/contract.js";
import { zooKeeperConfig } from "../../../state/member-syntax.js";
import type { Clients } from "../../connections/clients.js";
import type { QuotaWatch } from "../../proposals/quota-watch.js";
import type { Metrics } from "../http/metrics.js";

export interface ZooKeeperView {
  readonly raft: Raft;
  readonly state: State;
  readonly clients: Clients;
  readonly quotas: QuotaWatch;
}

function settingsOf(config: KeeperConfig): ZooKeeperSettings {
  return {
    serverId: config.serverId,
    clientPort: config.tcpPort,
    secureClientPort: config.tcpPortSecure,
    dataDir: config.zookeeperFolders?.data ?? config.snapshotStoragePath,
    dataLogDir: config.zookeeperFolders?.log ?? config.logStoragePath,
    tickTime: config.zookeeperTickMs,
    maxClientCnxns: config.maxClientConnections,
    minSessionTimeout: config.minSessionTimeoutMs,
    maxSessionTimeout: config.maxSessionTimeoutMs,
    clientPortListenBacklog: config.listenBacklog,
    quorumPort: config.raftPort,
  };
}

export function zookeeperStatus(replica: ZooKeeperView, metrics: Metrics, config: () => KeeperConfig): ZooKeeperStatus {
  return {
    settings: () => settingsOf(config()),
    ensemble() {
      const { leaderId, members } = replica.raft.status();
      const text = zooKeeperConfig(replica.state.members, replica.state.membersVersion).toString();
      return { leaderId, members, leadingMs: metrics.leadingMs, text };
    },
    timings: () => metrics,
    tallies: () => metrics.tallies,
    localSessions: () => replica.clients.readOnlyMode?.sessionCount ?? 0,
    quotas: async () => replica.quotas.figures(),
  };
}
