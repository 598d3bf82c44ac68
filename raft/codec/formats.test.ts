import { crc32 } from "node:zlib";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import type { Append, Message } from "../core/messages.js";
import { Cluster } from "../testing/cluster.js";
import { learner, voter } from "../testing/names.js";
import { type Entry, EntryKind } from "../types.js";
import { type Format, FormatError } from "./binary.js";
import { envelopeFormat } from "./envelope.js";
import { hardStateFormat, membershipEntryFormat, snapshotHeaderFormat } from "./stored.js";

const BIG = Number.MAX_SAFE_INTEGER;
const data = Buffer.from("data");
const lineage = { cluster: 2 ** 48 - 1, epoch: 2, branch: 3, seed: 4 };
const sender = { lineage, standing: 3 } as const;
const membership = { members: [voter("a", { host: "zürich", clientAddress: "a:2181" })], goal: [learner("b")] };
const entry: Entry = { index: 8, term: 5, kind: EntryKind.Proposals, timeMs: 2 ** 41, requests: 2, payload: data };
const stream = { term: 5, link: 2, round: 3 };
const flags = { wantsReply: true, serving: false, recovering: true };
const append: Append = {
  kind: "append",
  ...stream,
  prevIndex: 7,
  prevTerm: 4,
  commitIndex: 6,
  vouchedBoot: 9,
  ...flags,
  entries: [entry],
};
const messages: Message[] = [
  { kind: "hello", wantsReply: true, amnesic: false, joiner: true, hasLeader: true },
  { kind: "voteRequest", term: BIG, preVote: true, handedOver: false, pair: true, lastIndex: 2 ** 32, lastTerm: 1 },
  { kind: "voteReply", term: 1, preVote: false, granted: true },
  append,
  {
    kind: "appendReply",
    ...stream,
    boot: 4,
    receivedIndex: 7,
    syncedIndex: 6,
    amnesic: true,
    needsSnapshot: false,
    retired: true,
    mismatch: { prevIndex: 9, hintIndex: 8, hintTerm: 1 },
  },
  { kind: "forward", requests: 2, payloads: [data], hasRegulars: true },
  { kind: "confirm", boot: 1, id: 2, note: data },
  { kind: "confirmReply", boot: 1, id: 2, index: 3, answer: data },
  { kind: "standNow", term: 1 },
  { kind: "leadershipRequest", term: 2 },
  { kind: "snapshotChunk", term: 1, transfer: 2, index: 3, totalBytes: 2 ** 33, offset: 5, data },
  { kind: "snapshotReply", transfer: 1, offset: 2, state: 2 },
];

const hardState = {
  term: BIG,
  votedFor: 0,
  ...sender,
  amnesic: true,
  recovery: 2,
  installedIndex: 7,
  followedMembers: membership.members,
};

describe.each<[string, Format<unknown>, unknown, string]>([
  ["peer message", envelopeFormat, { sender, messages }, "a8d0f6c9"],
  ["Raft hard state", hardStateFormat, hardState, "ec827171"],
  ["Raft snapshot header", snapshotHeaderFormat, { index: 1, term: 2, lineage, membership }, "e66e6591"],
  ["membership entry", membershipEntryFormat, { lineage, membership }, "daa3099b"],
])("a %s", (name, format, value, checksum) => {
  const bytes = format.encode(value);

  test("is read back as it was written", () => {
    expect(format.decode(bytes)).toEqual(value);
  });

  test("keeps the layout of its version", () => {
    expect([bytes[0], crc32(bytes).toString(16)]).toEqual([1, checksum]);
  });

  test("of an unknown version is refused by name", () => {
    const later = Buffer.concat([Buffer.of(2), bytes.subarray(1)]);
    expect(() => format.decode(later)).toThrow(`the ${name} cannot be read: it has format version 2`);
  });

  test("is refused if it is cut short or goes on", () => {
    for (let end = 0; end < bytes.length; end++)
      expect(() => format.decode(bytes.subarray(0, end))).toThrow("cut short");
    expect(() => format.decode(Buffer.concat([bytes, data]))).toThrow("past its end");
  });

  test("with a changed byte is read or refused, and fails in no other way", () => {
    const property = fc.property(fc.nat(bytes.length - 1), fc.nat(255), (at, byte) => {
      try {
        return format.decode(Buffer.from(bytes).fill(byte, at, at + 1)) !== undefined;
      } catch (error) {
        return error instanceof FormatError;
      }
    });
    fc.assert(property, { seed: 1, numRuns: 300 });
  });
});

test("a forward without regulars is read back as it was written", () => {
  const envelope = { sender, messages: [{ kind: "forward", requests: 2, payloads: [data, data], hasRegulars: false }] };
  expect(envelopeFormat.decode(envelopeFormat.encode(envelope))).toEqual(envelope);
});

test.each<[string, Partial<Entry>]>([
  ["a gap", { index: 9 }],
  ["a term that goes back", { term: 3 }],
  ["a term beyond the leader's", { term: 6 }],
  ["no requests", { requests: 0 }],
  ["an unreadable membership", { kind: EntryKind.Membership }],
])("an append whose entry has %s is refused", (_, change) => {
  const bytes = envelopeFormat.encode({ sender, messages: [{ ...append, entries: [{ ...entry, ...change }] }] });
  expect(() => envelopeFormat.decode(bytes)).toThrow(FormatError);
});

test("a server drops a message of an unknown version, and does not start on a hard state of one", async () => {
  const cluster = await Cluster.of("a", "b").ledBy("a");
  const { a } = cluster.servers;
  cluster.network.deliverBytes("b", "a", Buffer.of(2));
  await cluster.propose("a", "x");
  expect(a.lines).toContainEqual(expect.stringMatching(/^Dropped a message from server 2: .* format version 2/));
  expect(a.applied).toEqual(["x"]);
  a.crash().log.hardState![0] = 2;
  await expect(a.start()).rejects.toThrow("the Raft hard state cannot be read: it has format version 2");
});
