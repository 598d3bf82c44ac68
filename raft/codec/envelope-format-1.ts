/** The peer messages of format 1, as today's values. */
import { UNNAMED_FOLDER } from "../core/membership.js";
import {
  type AppendReply,
  type Envelope,
  type Hello,
  type Message,
  type SnapshotReply,
  TransferState,
  type VoteRequest,
} from "../core/messages.js";
import { bool, type Codec, list, mapped, struct, tagged, u32, u64, variant } from "./binary.js";
import { append, forward, mismatch } from "./frequent.js";
import * as shared from "./layouts.js";
import { folder, sender } from "./stored-format-1.js";

type OldMessage = Exclude<Message, { kind: "identify" | "identity" | "raiseVersion" }>;

const hello = mapped(
  struct({ wantsReply: bool, folder, isJoiner: bool, serving: bool }),
  (message: Hello) => ({ ...message, isJoiner: false }),
  ({ wantsReply, folder, serving }): Hello => ({
    kind: "hello",
    wantsReply,
    folder,
    serving,
    free: false,
    aliveAtMs: 0,
  }),
);

const voteRequest = mapped(
  struct({ term: u64, preVote: bool, handedOver: bool, isPair: bool, lastIndex: u64, lastTerm: u64 }),
  (message: VoteRequest) => ({ ...message, isPair: false }),
  ({ term, preVote, handedOver, lastIndex, lastTerm }): VoteRequest => {
    return { kind: "voteRequest", term, preVote, handedOver, folder: UNNAMED_FOLDER, lastIndex, lastTerm };
  },
);

const appendReply = mapped(
  variant<Omit<AppendReply, "newestVersion"> & { needsSnapshot: boolean }>("appendReply", {
    term: u64,
    link: u32,
    round: u64,
    run: u64,
    receivedIndex: u64,
    syncedIndex: u64,
    folder,
    needsSnapshot: bool,
    retired: bool,
    mismatch,
  }),
  (message: AppendReply) => ({ ...message, needsSnapshot: message.needsSnapshot ?? false }),
  (message): AppendReply => ({ ...message, newestVersion: 1 }),
);

const oldMessages = list(
  tagged<OldMessage>({
    hello,
    voteRequest,
    voteReply: shared.voteReply,
    append,
    appendReply,
    forward,
    confirm: shared.confirm,
    confirmReply: shared.confirmReply,
    standNow: shared.standNow,
    leadershipRequest: shared.leadershipRequest,
    snapshotChunk: shared.snapshotChunk,
    snapshotReply: shared.snapshotReply,
  }),
);

/**
 * Format 1 cannot speak of versions, and a release that knows no other drops a whole envelope with anything new in it. It
 * does ignore a reply to snapshot transfer 0, which never exists. So such a reply carries the news: "receiving" gives
 * the newest version of the append reply before it, and "done" asks for the version to be raised.
 */
function aside(state: TransferState, offset: number): SnapshotReply {
  return { kind: "snapshotReply", transfer: 0, offset, state };
}

function toOld(messages: readonly Message[]): OldMessage[] {
  return messages.flatMap((message): OldMessage[] => {
    if (message.kind === "identify" || message.kind === "identity") throw new Error(`format 1 has no ${message.kind}`);
    if (message.kind === "raiseVersion") return [aside(TransferState.Done, 0)];
    if (message.kind !== "appendReply" || message.newestVersion === 1) return [message];
    return [message, aside(TransferState.Receiving, message.newestVersion)];
  });
}

function fromOld(found: readonly OldMessage[]): Message[] {
  const messages: Message[] = [];
  for (const message of found) {
    const last = messages.at(-1);
    if (message.kind !== "snapshotReply" || message.transfer !== 0) messages.push(message);
    else if (message.state === TransferState.Done) messages.push({ kind: "raiseVersion" });
    else if (last?.kind === "appendReply") messages[messages.length - 1] = { ...last, newestVersion: message.offset };
  }
  return messages;
}

export const envelope: Codec<Envelope> = struct<Envelope>({ sender, messages: mapped(oldMessages, toOld, fromOld) });
