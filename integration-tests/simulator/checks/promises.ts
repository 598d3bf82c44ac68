import type { AppendReply, VoteReply, VoteRequest } from "../../../raft/core/messages.js";
import type { ServerId } from "../../../raft/types.js";
import type { Server } from "../cluster/server.js";
import type { World } from "../world/world.js";
import type { History } from "./history.js";

const RULE = "promise only what is synced";

/** A vote or an acknowledgement must be on the sender's disk as it leaves, whether or not a crash follows. */
export function checkPromise(
  world: World,
  history: History | undefined,
  server: Server,
  to: ServerId,
  message: VoteRequest | VoteReply | AppendReply,
): void {
  const { storage } = server;
  if (message.kind === "appendReply") {
    const { syncedIndex, term } = message;
    const held = storage.log.entryAt(syncedIndex)?.term;
    if (held !== undefined && held === (history?.reigns.get(term)?.terms[syncedIndex] ?? held)) return;
    if (syncedIndex <= storage.snapshotIndex || server.harmed) return;
    return world.violate(
      RULE,
      `${server.name} acknowledges index ${syncedIndex}, but its disk lacks the leader's entry`,
    );
  }
  if (message.preVote || (message.kind === "voteReply" && !message.granted)) return;
  const candidate = message.kind === "voteReply" ? to : server.id;
  const { term = 0, votedFor } = storage.hard ?? {};
  if (message.kind === "voteReply") world.reach("vote granted", server.id);
  if (term > message.term || (term === message.term && votedFor === candidate)) return;
  world.violate(RULE, `${server.name} votes for s${candidate} in term ${message.term}, but its disk does not say so`);
}
