/** What a configuration comes to once it is merged, checked and given its defaults. Paths are absolute. */
import type { ArchiveSettings } from "./archive.js";
import type { ClickHouseFolders } from "./clickhouse-folders.js";
import type { Member, RaftSettings, ServerId } from "../../raft/types.js";
import type { LoggerConfig } from "../platform/logging/options.js";
import type { ListenAddresses } from "../platform/net/listen.js";
import type { FeatureFlags } from "../protocol/codes.js";
import type { HttpSettings } from "./http-types.js";
import type { PortSecurity } from "./tls/types.js";
import type { AuthenticationConfig } from "./authentication/settings.js";

export interface ClientPassword {
  /** Takes the handshake's password field as it came, padding included. */
  matches(password: Buffer): boolean;
}

export interface ModesConfig {
  readonly enforceQuota: boolean;
  /** How long a server is without a quorum before it serves read-only clients. Unset, it never does. */
  readonly readOnlyDelayMs: number | undefined;
  /** From one address to one client port, with those that send a four-letter command. 0 is no limit. */
  readonly maxClientConnections: number;
  /** The same from all addresses. */
  readonly maxPortConnections: number;
  readonly auditLogFile: string | undefined;
}

/** Fields marked "live" may differ after a reload. All others keep the value that they had at start. */
export interface KeeperConfig extends HttpSettings, PortSecurity, ModesConfig, ArchiveSettings {
  readonly serverId: ServerId;
  /** Live. Holds `serverId` at start; after a reload it may not. */
  readonly members: readonly Member[];
  readonly raft: RaftSettings;
  readonly raftPort: number;
  readonly raftListen: ListenAddresses;
  readonly enableReconfiguration: boolean;
  /** ZooKeeper's rule: a reconfig always needs write permission on `/zookeeper/config`. */
  readonly guardReconfig: boolean;
  readonly forceRecovery: boolean;
  /** Whose forms to answer in, where ZooKeeper's and ClickHouse Keeper's differ. */
  readonly compatibility: "zookeeper" | "clickhouse";
  /** ZooKeeper's `tickTime`, for its monitoring output. */
  readonly zookeeperTickMs: number | undefined;
  /** ZooKeeper's own `dataDir` and `dataLogDir`. */
  readonly zookeeperFolders: { readonly data: string; readonly log: string } | undefined;
  readonly zookeeperPasswords: boolean;

  /** The folders may not exist yet. */
  readonly logStoragePath: string;
  readonly snapshotStoragePath: string;
  /** Set if ClickHouse Keeper has used the configured folders. The two above then lie inside them. */
  readonly clickhouseFolders: ClickHouseFolders | undefined;
  readonly forceSync: boolean;

  /** For the client, HTTP and Prometheus ports. */
  readonly listen: ListenAddresses;
  readonly tcpPort: number | undefined;
  readonly tcpPortSecure: number | undefined;
  readonly maxConnections: number;
  readonly listenBacklog: number;
  readonly tcpNoDelay: boolean;

  readonly minSessionTimeoutMs: number;
  readonly maxSessionTimeoutMs: number;
  readonly operationTimeoutMs: number;
  readonly deadSessionCheckPeriodMs: number;
  readonly startupTimeoutMs: number;
  readonly shutdownTimeoutMs: number;
  readonly slowRequestMs: number;
  readonly ttlGcPeriodMs: number;
  readonly ttlGcBatchSize: number;
  readonly containerGcPeriodMs: number;
  readonly containerGcBatchSize: number;

  /** Live. */
  readonly quorumReads: boolean;
  readonly autoForwarding: boolean;
  readonly useXid64: boolean;
  readonly digestEnabled: boolean;
  readonly checkNodeAclOnRemove: boolean;
  /** `cleanup_old_and_ignore_new_acl`. */
  readonly clearsAcls: boolean;
  /** Live. Never 0. */
  readonly maxRequestBytes: number;
  readonly maxQueuedRequests: number;
  readonly maxQueuedRequestBytes: number;
  readonly maxQueuedResponseBytes: number;
  readonly maxBatchRequests: number | undefined;
  readonly maxBatchBytes: number | undefined;
  /** Live. `max_memory_usage_soft_limit`, else the ratio of the machine's or container's memory; Infinity if off. */
  readonly softMemoryLimitBytes: number;

  /** `user:base64`, as a `digest` identity's id. */
  readonly superDigest: string | undefined;
  readonly authentication: AuthenticationConfig;
  readonly clientPassword: ClientPassword | undefined;
  readonly featureFlags: FeatureFlags;
  readonly fourLetterAllowList: string | undefined;
  readonly availabilityZone: string | undefined;
  readonly logger: LoggerConfig;
  /** 0 if the files are not watched. */
  readonly reloadIntervalMs: number;
  /** Live. What `conf` prints: the values in force under the file's own names, without secrets. */
  readonly described: readonly (readonly [key: string, value: string])[];
}

export interface ConfigSource {
  /** Unset: `keeper_config.xml` in the working folder if it is there, else a built-in single server. */
  readonly file: string | undefined;
  /** Arguments of the form `--a.b=value`. */
  readonly overrides: readonly string[];
  readonly env: Readonly<Record<string, string | undefined>>;
}

export interface LoadedConfig {
  readonly config: KeeperConfig;
  /** For the log, once there is one. */
  readonly warnings: readonly string[];
  /** Undefined for the built-in configuration. */
  readonly mainFile: string | undefined;
  /** Every file that the result depends on, the main one first. */
  readonly files: readonly string[];
  /** The values of the settings that a reload cannot change, by their full names. It holds secrets. */
  readonly startOnly: ReadonlyMap<string, unknown>;
}

export interface ConfigWatcher {
  /** Reads the files now and passes a change on before it returns. Throws, changing nothing, if they are broken. */
  reloadNow(): void;
  /** The same, but logs the fault in place of throwing it. */
  reloadOrLog(): void;
  close(): void;
}
