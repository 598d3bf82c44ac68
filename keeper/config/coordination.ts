/** Checks the `coordination_settings` against each other, and derives Raft's settings from them. */
import type { RaftSettings } from "../../raft/types.js";
import type { SettingsReader } from "./reader.js";
import { MAX_REQUEST_BYTES, SECTIONS, type Values } from "./settings.js";

const PATH = SECTIONS.coordination.path;

/** Changes `values` to those that will be in force. */
export function reconcile(reader: SettingsReader, values: Values["coordination"]): void {
  const { election_timeout_lower_bound_ms: lower, election_timeout_upper_bound_ms: upper } = values;
  if (lower >= upper) {
    throw reader.fault(
      `${PATH}.election_timeout_lower_bound_ms`,
      `(${lower}) must be below election_timeout_upper_bound_ms (${upper})`,
    );
  }
  if (values.heart_beat_interval_ms >= lower) {
    values.heart_beat_interval_ms = Math.ceil(lower / 2);
    reader.warn(
      `${PATH}.heart_beat_interval_ms`,
      `is lowered to ${values.heart_beat_interval_ms}, to stay below election_timeout_lower_bound_ms`,
    );
  }
  // A leader hears from its quorum only once a heartbeat, so it would resign between any two.
  const leastExpiryMs = 2 * values.heart_beat_interval_ms;
  if (values.leadership_expiry_ms > 0 && values.leadership_expiry_ms < leastExpiryMs) {
    values.leadership_expiry_ms = leastExpiryMs;
    reader.warn(`${PATH}.leadership_expiry_ms`, `is raised to ${leastExpiryMs}, the time of two heartbeats`);
  }
  if (values.max_request_size > MAX_REQUEST_BYTES) {
    values.max_request_size = MAX_REQUEST_BYTES;
    reader.warn(`${PATH}.max_request_size`, `is lowered to its limit of ${MAX_REQUEST_BYTES}`);
  }
  if (!values.force_sync) {
    reader.warn(`${PATH}.force_sync`, "is off, so a power failure can lose acknowledged writes");
  }
  // Files often set a maximum below the default minimum. As in ClickHouse Keeper, the maximum wins.
  values.min_session_timeout_ms = Math.max(1, Math.min(values.min_session_timeout_ms, values.session_timeout_ms));
}

export function raftSettings({ coordination, server }: Values, startAsFollower: boolean): RaftSettings {
  return {
    heartbeatIntervalMs: coordination.heart_beat_interval_ms,
    electionTimeoutMinMs: coordination.election_timeout_lower_bound_ms,
    electionTimeoutMaxMs: coordination.election_timeout_upper_bound_ms,
    leadershipExpiryMs: coordination.leadership_expiry_ms,
    startAsFollower,
    snapshotDistance: coordination.snapshot_distance || undefined,
    snapshotsToKeep: coordination.snapshots_to_keep,
    snapshotOnExit: server.create_snapshot_on_exit,
    reservedLogItems: coordination.reserved_log_items,
    trimStepItems: coordination.rotate_log_storage_interval,
    staleLogGap: coordination.stale_log_gap,
    freshLogGap: coordination.fresh_log_gap,
    maxAppendBytes: coordination.max_requests_append_bytes_size,
    followConfiguredMembers: !server.enable_reconfiguration,
    versionDelayMs: coordination.cluster_version_delay_ms,
  };
}
