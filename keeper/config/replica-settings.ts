import type { AuthenticationConfig } from "./authentication/settings.js";
import type { KeeperConfig } from "./types.js";
import type { FeatureFlags } from "../protocol/codes.js";
import { WriteRule, type WriteRules } from "../state/write-rules.js";

/** What serving clients depends on. Read at each use, so a reload may change any of it. */
export interface ReplicaSettings {
  readonly minSessionTimeoutMs: number;
  readonly maxSessionTimeoutMs: number;
  readonly operationTimeoutMs: number;
  readonly deadSessionCheckPeriodMs: number;
  readonly quorumReads: boolean;
  /** Set if the server serves read-only clients after this long without a quorum. */
  readonly readOnlyDelayMs?: number;
  readonly autoForwarding: boolean;
  readonly allowXid64: boolean;
  readonly allowReconfig: boolean;
  readonly guardReconfig?: boolean;
  readonly compareDigests: boolean;
  readonly featureFlags: FeatureFlags;
  /** They go into the log with each write of this server's clients. */
  readonly writeRules: WriteRules;
  readonly availabilityZone: string | undefined;
  readonly superdigest: string | undefined;
  readonly authentication?: AuthenticationConfig;
  /** Set when a new session needs `client_password`. */
  readonly matchesClientPassword: ((password: Buffer) => boolean) | undefined;
  /** New sessions get the password that ZooKeeper would give them, so that they survive a move back to it. */
  readonly zookeeperPasswords?: boolean;
  readonly maxRequestBytes: number;
  /** Writes that this server has proposed and not yet applied, over all connections. */
  readonly maxQueuedWrites: number;
  readonly maxQueuedWriteBytes: number;
  /** Replies that clients have not yet read, over all connections. */
  readonly maxQueuedReplyBytes: number;
  readonly maxBatchWrites: number;
  readonly maxBatchBytes: number;
  readonly reapPeriodMs: number;
  readonly reapBatchSize: number;
  readonly slowRequestMs: number;
  /** No setting. Tests make it tiny, so that small requests take many turns. */
  readonly sliceWork?: number;
}

const DEFAULT_BATCH_BYTES = 1024 * 1024;

export function replicaSettings(config: KeeperConfig): ReplicaSettings {
  const { clientPassword } = config;
  return {
    minSessionTimeoutMs: config.minSessionTimeoutMs,
    maxSessionTimeoutMs: config.maxSessionTimeoutMs,
    operationTimeoutMs: config.operationTimeoutMs,
    deadSessionCheckPeriodMs: config.deadSessionCheckPeriodMs,
    quorumReads: config.quorumReads,
    readOnlyDelayMs: config.readOnlyDelayMs,
    autoForwarding: config.autoForwarding,
    allowXid64: config.useXid64,
    allowReconfig: config.enableReconfiguration,
    guardReconfig: config.guardReconfig,
    compareDigests: config.digestEnabled,
    featureFlags: config.featureFlags,
    writeRules:
      (config.enforceQuota ? WriteRule.EnforceQuota : 0) |
      (config.checkNodeAclOnRemove ? WriteRule.CheckNodeAclOnRemove : 0) |
      (config.clearsAcls ? WriteRule.IgnoreNewAcls : 0) |
      (config.authentication.hasSaslScheme ? WriteRule.SaslScheme : 0),
    availabilityZone: config.availabilityZone,
    superdigest: config.superDigest,
    authentication: config.authentication,
    matchesClientPassword: clientPassword && ((password): boolean => clientPassword.matches(password)),
    zookeeperPasswords: config.zookeeperPasswords,
    maxRequestBytes: config.maxRequestBytes,
    maxQueuedWrites: config.maxQueuedRequests,
    maxQueuedWriteBytes: config.maxQueuedRequestBytes,
    maxQueuedReplyBytes: config.maxQueuedResponseBytes,
    maxBatchWrites: config.maxBatchRequests ?? Infinity,
    maxBatchBytes: config.maxBatchBytes ?? DEFAULT_BATCH_BYTES,
    // Containers and TTL nodes are deleted by one sweep, so their settings are combined.
    reapPeriodMs: Math.min(config.ttlGcPeriodMs, config.containerGcPeriodMs),
    reapBatchSize: config.ttlGcBatchSize + config.containerGcBatchSize,
    slowRequestMs: config.slowRequestMs,
  };
}
