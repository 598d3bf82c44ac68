/** The messages that formats 1 and 2 lay out alike. */
import { TransferState } from "../core/messages.js";
import type * as messages from "../core/messages.js";
import { bool, bytes, oneOf, u64, variant } from "./binary.js";

export const voteReply = variant<messages.VoteReply>("voteReply", { term: u64, preVote: bool, granted: bool });
export const confirm = variant<messages.Confirm>("confirm", { run: u64, id: u64, note: bytes });
export const confirmReply = variant<messages.ConfirmReply>("confirmReply", {
  run: u64,
  id: u64,
  index: u64,
  answer: bytes,
});
export const standNow = variant<messages.StandNow>("standNow", { term: u64 });
export const leadershipRequest = variant<messages.LeadershipRequest>("leadershipRequest", { term: u64 });
export const snapshotChunk = variant<messages.SnapshotChunk>("snapshotChunk", {
  term: u64,
  transfer: u64,
  index: u64,
  totalBytes: u64,
  offset: u64,
  data: bytes,
});
export const snapshotReply = variant<messages.SnapshotReply>("snapshotReply", {
  transfer: u64,
  offset: u64,
  state: oneOf(Object.values(TransferState)),
});
