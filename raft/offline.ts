/** For tools that read or prepare a server's files while no Raft runs on them. */
export {
  encodeSeedHeader,
  hardStateFormat,
  membershipIn,
  type SnapshotHeader,
  snapshotHeaderFormat,
} from "./codec/stored.js";
export type { HardState } from "./core/hard-state.js";
export { describeHistory, SEED_INDEX } from "./core/history.js";
export { Forming, type Membership, seatOf } from "./core/membership.js";
export { NEWEST_VERSION } from "./core/version.js";
export { readSnapshotHeader } from "./driver/snapshot-header.js";
