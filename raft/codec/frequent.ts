/**
 * The layouts that every replicated write passes through. They are spelt out because `struct` reaches fields by name,
 * which V8 cannot make fast.
 */
import type { Sender } from "../core/history.js";
import type { Append, AppendReply, Forward, Mismatch } from "../core/messages.js";
import type { Entry, EntryKind } from "../types.js";
import { bool, bytes, type Codec, list, optional, struct, u32, u64, u8 } from "./binary.js";
import { history, stake } from "./parts.js";

export const mismatch = optional(struct<Mismatch>({ prevIndex: u64, hintIndex: u64, hintTerm: u64 }));

export const sender: Codec<Sender> = {
  size: (value) => 5 + history.size(value.history),
  write(cursor, value) {
    history.write(cursor, value.history);
    stake.write(cursor, value.stake);
    u32.write(cursor, value.version);
  },
  read: (cursor) => ({ history: history.read(cursor), stake: stake.read(cursor), version: u32.read(cursor) }),
};

const entries = list<Entry>({
  size: (value) => 29 + bytes.size(value.payload),
  write(cursor, value) {
    u64.write(cursor, value.index);
    u64.write(cursor, value.term);
    u8.write(cursor, value.kind);
    u64.write(cursor, value.timeMs);
    u32.write(cursor, value.requests);
    bytes.write(cursor, value.payload);
  },
  read: (cursor) => ({
    index: u64.read(cursor),
    term: u64.read(cursor),
    kind: u8.read(cursor) as EntryKind,
    timeMs: u64.read(cursor),
    requests: u32.read(cursor),
    payload: bytes.read(cursor),
  }),
});

export const append: Codec<Append> = {
  size: (value) => 55 + entries.size(value.entries),
  write(cursor, value) {
    u64.write(cursor, value.term);
    u32.write(cursor, value.link);
    u64.write(cursor, value.round);
    u64.write(cursor, value.prevIndex);
    u64.write(cursor, value.prevTerm);
    u64.write(cursor, value.commitIndex);
    u64.write(cursor, value.admittedRun);
    bool.write(cursor, value.wantsReply);
    bool.write(cursor, value.serving);
    bool.write(cursor, value.recovering);
    entries.write(cursor, value.entries);
  },
  read: (cursor) => ({
    kind: "append",
    term: u64.read(cursor),
    link: u32.read(cursor),
    round: u64.read(cursor),
    prevIndex: u64.read(cursor),
    prevTerm: u64.read(cursor),
    commitIndex: u64.read(cursor),
    admittedRun: u64.read(cursor),
    wantsReply: bool.read(cursor),
    serving: bool.read(cursor),
    recovering: bool.read(cursor),
    entries: entries.read(cursor),
  }),
};

export const appendReply: Codec<AppendReply> = {
  size: (value) => 57 + mismatch.size(value.mismatch),
  write(cursor, value) {
    u64.write(cursor, value.term);
    u32.write(cursor, value.link);
    u64.write(cursor, value.round);
    u64.write(cursor, value.run);
    u64.write(cursor, value.receivedIndex);
    u64.write(cursor, value.syncedIndex);
    u64.write(cursor, value.folder);
    u32.write(cursor, value.newestVersion);
    bool.write(cursor, value.retired);
    mismatch.write(cursor, value.mismatch);
  },
  read: (cursor) => ({
    kind: "appendReply",
    term: u64.read(cursor),
    link: u32.read(cursor),
    round: u64.read(cursor),
    run: u64.read(cursor),
    receivedIndex: u64.read(cursor),
    syncedIndex: u64.read(cursor),
    folder: u64.read(cursor),
    newestVersion: u32.read(cursor),
    retired: bool.read(cursor),
    mismatch: mismatch.read(cursor),
  }),
};

const payloads = list(bytes);

export const forward: Codec<Forward> = {
  size: (value) => 4 + payloads.size(value.payloads),
  write(cursor, value) {
    u32.write(cursor, value.requests);
    payloads.write(cursor, value.payloads);
  },
  read: (cursor) => ({ kind: "forward", requests: u32.read(cursor), payloads: payloads.read(cursor) }),
};
