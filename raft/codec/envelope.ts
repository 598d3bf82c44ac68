/** What one server sends to another. docs/formats.md gives the same layouts as tables. */
import type {
  Append,
  Envelope,
  Hello,
  Identify,
  Identity,
  Message,
  RaiseVersion,
  VoteRequest,
} from "../core/messages.js";
import {
  bool,
  type Codec,
  type Format,
  FormatError,
  list,
  optional,
  tagged,
  TooNewError,
  u64,
  variant,
  versioned,
} from "./binary.js";
import * as format1 from "./envelope-format-1.js";
import { append, appendReply, forward, sender } from "./frequent.js";
import * as shared from "./layouts.js";
import { formatOf, members } from "./parts.js";
import { membershipIn } from "./stored.js";

/** A message's tag is its position here, from 0, so new kinds go at the end. */
const messages = list(
  tagged<Message>({
    hello: variant<Hello>("hello", { wantsReply: bool, folder: u64, serving: bool, free: bool, aliveAtMs: u64 }),
    voteRequest: variant<VoteRequest>("voteRequest", {
      term: u64,
      preVote: bool,
      handedOver: bool,
      folder: u64,
      lastIndex: u64,
      lastTerm: u64,
    }),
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
    identify: variant<Identify>("identify", { nonce: u64 }),
    identity: variant<Identity>("identity", { nonce: u64, goal: optional(members) }),
    raiseVersion: variant<RaiseVersion>("raiseVersion", {}),
  }),
);

const envelope: Codec<Envelope> = {
  size: (value) => sender.size(value.sender) + messages.size(value.messages),
  write(cursor, value) {
    sender.write(cursor, value.sender);
    messages.write(cursor, value.messages);
  },
  read: (cursor) => ({ sender: sender.read(cursor), messages: messages.read(cursor) }),
};

/** An entry that got into the log unchecked would stop this server at every start. */
function checkEntries({ prevIndex, prevTerm, term: leaderTerm, entries }: Append): void {
  let index = prevIndex;
  let term = prevTerm;
  for (const next of entries) {
    if (next.index !== ++index || next.term < Math.max(term, 1) || next.term > leaderTerm || next.requests === 0) {
      throw new FormatError(`its entry ${next.index} of term ${next.term} does not follow the one before`);
    }
    term = next.term;
    try {
      membershipIn(next);
    } catch (error) {
      // Dropping such an entry would leave this server behind in silence. If it is from its own leader, the core stops.
      if (!(error instanceof TooNewError)) throw error;
    }
  }
}

const unchecked = versioned("peer message", [format1.envelope, envelope], ({ sender }) => formatOf(sender));

export const envelopeFormat: Format<Envelope> = {
  encode: unchecked.encode,
  decode(bytes) {
    const decoded = unchecked.decode(bytes);
    for (const message of decoded.messages) if (message.kind === "append") checkEntries(message);
    return decoded;
  },
};
