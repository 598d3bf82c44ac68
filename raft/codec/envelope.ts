/** What one server sends to another. docs/formats.md gives the same layouts as tables. */
import { type Append, type Envelope, type Message, TransferState } from "../core/messages.js";
import type { Codec, Fields } from "./binary.js";
import { bool, bytes, FormatError, list, oneOf, struct, u64, u8, versioned } from "./binary.js";
import { append, appendReply, forward, sender } from "./frequent.js";
import { membershipIn } from "./stored.js";

type Kind = Message["kind"];
type MessageOf<Of extends Kind> = Extract<Message, { kind: Of }>;

function layout<Of extends Kind>(kind: Of, fields: Fields<Omit<MessageOf<Of>, "kind">>): Codec<MessageOf<Of>> {
  const body = struct(fields);
  return { ...body, read: (cursor) => Object.assign(body.read(cursor), { kind }) as MessageOf<Of> };
}

/** A message's tag is its position here, from 0, so new kinds go at the end. */
const LAYOUTS: { [Of in Kind]: Codec<MessageOf<Of>> } = {
  hello: layout("hello", { wantsReply: bool, amnesic: bool, joiner: bool, hasLeader: bool }),
  voteRequest: layout("voteRequest", {
    term: u64,
    preVote: bool,
    handedOver: bool,
    pair: bool,
    lastIndex: u64,
    lastTerm: u64,
  }),
  voteReply: layout("voteReply", { term: u64, preVote: bool, granted: bool }),
  append,
  appendReply,
  forward,
  confirm: layout("confirm", { boot: u64, id: u64, note: bytes }),
  confirmReply: layout("confirmReply", { boot: u64, id: u64, index: u64, answer: bytes }),
  standNow: layout("standNow", { term: u64 }),
  leadershipRequest: layout("leadershipRequest", { term: u64 }),
  snapshotChunk: layout("snapshotChunk", {
    term: u64,
    transfer: u64,
    index: u64,
    totalBytes: u64,
    offset: u64,
    data: bytes,
  }),
  snapshotReply: layout("snapshotReply", { transfer: u64, offset: u64, state: oneOf(Object.values(TransferState)) }),
};

const KINDS = Object.keys(LAYOUTS) as Kind[];
const CODECS: readonly Codec<Message>[] = Object.values(LAYOUTS);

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
    const value = CODECS[tag].read(cursor);
    if (value.kind === "append") checkEntries(value);
    return value;
  },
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
    membershipIn(next);
  }
}

export const envelopeFormat = versioned("peer message", 1, struct<Envelope>({ sender, messages: list(message) }));
