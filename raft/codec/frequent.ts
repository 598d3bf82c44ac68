/**
 * The layouts that every replicated write passes through. They are spelt out because `struct` reaches fields by name,
 * which V8 cannot make fast.
 */
import type { Append, AppendReply, Forward, Mismatch, Sender } from "../core/messages.js";
import { type Entry, EntryKind } from "../types.js";
import { bool, bytes, type Codec, list, oneOf, optional, struct, u32, u64 } from "./binary.js";
import { standing } from "./stored.js";

const entryKind = oneOf(Object.values(EntryKind));
const mismatch = optional(struct<Mismatch>({ prevIndex: u64, hintIndex: u64, hintTerm: u64 }));

export const sender: Codec<Sender> = {
  fixedBytes: 29,
  size: () => 29,
  write(cursor, value) {
    u64.write(cursor, value.lineage.cluster);
    u32.write(cursor, value.lineage.epoch);
    u64.write(cursor, value.lineage.branch);
    u64.write(cursor, value.lineage.seed);
    standing.write(cursor, value.standing);
  },
  read: (cursor) => ({
    lineage: { cluster: u64.read(cursor), epoch: u32.read(cursor), branch: u64.read(cursor), seed: u64.read(cursor) },
    standing: standing.read(cursor),
  }),
};

const entries = list<Entry>({
  size: (value) => 29 + bytes.size(value.payload),
  write(cursor, value) {
    u64.write(cursor, value.index);
    u64.write(cursor, value.term);
    entryKind.write(cursor, value.kind);
    u64.write(cursor, value.timeMs);
    u32.write(cursor, value.requests);
    bytes.write(cursor, value.payload);
  },
  read: (cursor) => ({
    index: u64.read(cursor),
    term: u64.read(cursor),
    kind: entryKind.read(cursor),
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
    u64.write(cursor, value.vouchedBoot);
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
    vouchedBoot: u64.read(cursor),
    wantsReply: bool.read(cursor),
    serving: bool.read(cursor),
    recovering: bool.read(cursor),
    entries: entries.read(cursor),
  }),
};

export const appendReply: Codec<AppendReply> = {
  size: (value) => 47 + mismatch.size(value.mismatch),
  write(cursor, value) {
    u64.write(cursor, value.term);
    u32.write(cursor, value.link);
    u64.write(cursor, value.round);
    u64.write(cursor, value.boot);
    u64.write(cursor, value.receivedIndex);
    u64.write(cursor, value.syncedIndex);
    bool.write(cursor, value.amnesic);
    bool.write(cursor, value.needsSnapshot);
    bool.write(cursor, value.retired);
    mismatch.write(cursor, value.mismatch);
  },
  read: (cursor) => ({
    kind: "appendReply",
    term: u64.read(cursor),
    link: u32.read(cursor),
    round: u64.read(cursor),
    boot: u64.read(cursor),
    receivedIndex: u64.read(cursor),
    syncedIndex: u64.read(cursor),
    amnesic: bool.read(cursor),
    needsSnapshot: bool.read(cursor),
    retired: bool.read(cursor),
    mismatch: mismatch.read(cursor),
  }),
};

const payloads = list(bytes);
const REGULARS_MARK = Buffer.alloc(0);
/** An empty last payload stands for the flag, so a leader that knows nothing of regulars makes the same entry. */
const marked = (value: Forward): readonly Buffer[] =>
  value.hasRegulars ? [...value.payloads, REGULARS_MARK] : value.payloads;

export const forward: Codec<Forward> = {
  size: (value) => 4 + payloads.size(marked(value)),
  write(cursor, value) {
    u32.write(cursor, value.requests);
    payloads.write(cursor, marked(value));
  },
  read(cursor) {
    const requests = u32.read(cursor);
    const found = payloads.read(cursor);
    const hasRegulars = found.at(-1)?.length === 0;
    return { kind: "forward", requests, payloads: hasRegulars ? found.slice(0, -1) : found, hasRegulars };
  },
};
