/** What one server sends to another. docs/formats.md gives the same layouts as tables. */
import { type Append, type Envelope, type Message, type Sender, TransferState } from "../core/messages.js";
import { type Entry, EntryKind } from "../types.js";
import type { Codec, Fields } from "./binary.js";
import { bool, bytes, FormatError, list, oneOf, optional, struct, u32, u64, u8, versioned } from "./binary.js";
import { lineage, membershipIn, standing } from "./stored.js";

type Kind = Message["kind"];
type Body<Of extends Kind> = Omit<Extract<Message, { kind: Of }>, "kind">;

const entry = struct<Entry>({
  index: u64,
  term: u64,
  kind: oneOf(Object.values(EntryKind)),
  timeMs: u64,
  requests: u32,
  payload: bytes,
});

/** A message's tag is its position here, from 0, so new kinds go at the end. */
const BODIES: { [Of in Kind]: Fields<Body<Of>> } = {
  hello: { wantsReply: bool, amnesic: bool, hasLeader: bool },
  voteRequest: { term: u64, preVote: bool, handedOver: bool, pair: bool, lastIndex: u64, lastTerm: u64 },
  voteReply: { term: u64, preVote: bool, granted: bool },
  append: {
    term: u64,
    link: u32,
    round: u64,
    prevIndex: u64,
    prevTerm: u64,
    commitIndex: u64,
    vouchedBoot: u64,
    wantsReply: bool,
    serving: bool,
    recovering: bool,
    entries: list(entry),
  },
  appendReply: {
    term: u64,
    link: u32,
    round: u64,
    boot: u64,
    receivedIndex: u64,
    syncedIndex: u64,
    amnesic: bool,
    needsSnapshot: bool,
    retired: bool,
    mismatch: optional(struct({ prevIndex: u64, hintIndex: u64, hintTerm: u64 })),
  },
  forward: { requests: u32, payloads: list(bytes) },
  confirm: { boot: u64, id: u64, note: bytes },
  confirmReply: { boot: u64, id: u64, index: u64, answer: bytes },
  standNow: { term: u64 },
  leadershipRequest: { term: u64 },
  snapshotChunk: { term: u64, transfer: u64, index: u64, totalBytes: u64, offset: u64, data: bytes },
  snapshotReply: { transfer: u64, offset: u64, state: oneOf(Object.values(TransferState)) },
};

const KINDS = Object.keys(BODIES) as Kind[];
const CODECS = KINDS.map((kind) => struct<object>(BODIES[kind]));

const message: Codec<Message> = {
  size: (value) => 1 + CODECS[KINDS.indexOf(value.kind)].size(value),
  write(cursor, value) {
    const tag = KINDS.indexOf(value.kind);
    u8.write(cursor, tag);
    CODECS[tag].write(cursor, value);
  },
  read(cursor) {
    const tag = u8.read(cursor);
    if (tag >= KINDS.length) throw new FormatError(`it is of the unknown kind ${tag}`);
    const value = Object.assign(CODECS[tag].read(cursor), { kind: KINDS[tag] }) as Message;
    if (value.kind === "append") checkEntries(value);
    return value;
  },
};

/** An entry that got into the log unchecked would stop this server at every start. */
function checkEntries(append: Append): void {
  let { prevIndex: index, prevTerm: term } = append;
  for (const next of append.entries) {
    if (next.index !== ++index || next.term < Math.max(term, 1) || next.term > append.term || next.requests === 0) {
      throw new FormatError(`its entry ${next.index} of term ${next.term} does not follow the one before`);
    }
    term = next.term;
    membershipIn(next);
  }
}

export const envelopeFormat = versioned(
  "peer message",
  1,
  struct<Envelope>({ sender: struct<Sender>({ lineage, standing }), messages: list(message) }),
);
