/** A seed is the snapshot that a new cluster starts from. */
import { encodeSeedHeader, SEED_INDEX } from "../../../raft/offline.js";
import { SnapshotFolder, type SnapshotFile } from "../../../snapshot/index.js";
import { FEATURE_FLAGS, type FeatureFlags } from "../../protocol/codes.js";
import type { LocalSettings, State } from "../../state/contract.js";

/** Settings for a state that only a tool uses. They do not affect what goes into a snapshot. */
export const OFFLINE_SETTINGS: LocalSettings = {
  featureFlags: Object.fromEntries(FEATURE_FLAGS.map((flag) => [flag, true])) as FeatureFlags,
  availabilityZone: undefined,
  maxReplyBytes: Infinity,
};

/** Servers join one cluster only if their seeds have the same `seedId`, so it should be a hash of the input. */
export async function writeSeed(folder: string, state: State, seedId: Buffer): Promise<SnapshotFile> {
  const capture = state.capture();
  try {
    return await new SnapshotFolder({ folder }).write(SEED_INDEX, encodeSeedHeader(seedId), capture);
  } finally {
    capture.release();
  }
}
