/** For tools that read or prepare a server's files while no Raft runs on them. */
export {
  encodeSeedHeader,
  hardStateFormat,
  membershipIn,
  type SnapshotHeader,
  snapshotHeaderFormat,
} from "./codec/stored.js";
export { type HardState, RecoveryPart } from "./core/hard-state.js";
export { describeLineage, SEED_INDEX } from "./core/lineage.js";
export { readSnapshotHeader } from "./driver/snapshot-header.js";
