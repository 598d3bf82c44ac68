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
const history = { cluster: 2 ** 48 - 1, epoch: 2, branch: 3, seed: 4 };
const sender = {
  history: { ...history, origin: { atMs: 5, ancestors: [6], lastUsed: 6 } },
  stake: 1,
  version: 2,
} as const;
const oldSender = { history, stake: 2, version: 1 } as const;
const roster = { members: [voter("a", { host: "zürich", clientAddress: "a:2181" })], goal: [learner("b")] };
const membership = { ...roster, seats: [{ id: 1, folder: 7 }], forming: 2, version: 2 };
const oldMembership = { ...roster, seats: [{ id: 1, folder: 0 }], forming: 0, version: 1 };
const entry: Entry = { index: 8, term: 5, kind: EntryKind.Proposals, timeMs: 2 ** 41, requests: 2, payload: data };
const stream = { term: 5, link: 2, round: 3 };
const flags = { wantsReply: true, serving: false, recovering: true };
const append: Append = {
  kind: "append",
  ...stream,
  prevIndex: 7,
  prevTerm: 4,
  commitIndex: 6,
  admittedRun: 9,
  ...flags,
  entries: [entry],
};
const vote = {
  kind: "voteRequest",
  term: BIG,
  preVote: true,
  handedOver: false,
  lastIndex: 2 ** 32,
  lastTerm: 1,
} as const;
const mismatch = { prevIndex: 9, hintIndex: 8, hintTerm: 1 };
const reply = {
  kind: "appendReply",
  ...stream,
  run: 4,
  receivedIndex: 7,
  syncedIndex: 6,
  retired: true,
  mismatch,
} as const;
const alike: Message[] = [
  { kind: "voteReply", term: 1, preVote: false, granted: true },
  append,
  { kind: "forward", requests: 2, payloads: [data, data] },
  { kind: "confirm", run: 1, id: 2, note: data },
  { kind: "confirmReply", run: 1, id: 2, index: 3, answer: data },
  { kind: "standNow", term: 1 },
  { kind: "leadershipRequest", term: 2 },
  { kind: "snapshotChunk", term: 1, transfer: 2, index: 3, totalBytes: 2 ** 33, offset: 5, data },
  { kind: "snapshotReply", transfer: 1, offset: 2, state: 2 },
  { kind: "raiseVersion" },
];
const messages: Message[] = [
  { kind: "hello", wantsReply: true, folder: 7, serving: false, free: true, aliveAtMs: 8 },
  { ...vote, folder: 7 },
  { ...reply, folder: 7, newestVersion: 3 },
  { kind: "identify", nonce: 1 },
  { kind: "identity", nonce: 2, goal: roster.goal },
  ...alike,
];
const oldMessages: Message[] = [
  { kind: "hello", wantsReply: true, folder: 0, serving: true, free: false, aliveAtMs: 0 },
  { ...vote, folder: 0 },
  { ...reply, folder: 1, newestVersion: 1, needsSnapshot: true },
  { ...reply, folder: 0, newestVersion: 2, needsSnapshot: false },
  ...alike,
];
const hardState = { term: BIG, votedFor: 0, folder: 1, installedIndex: 7, followedMembers: roster.members };
const header = { index: 1, term: 2 };

describe.each<[string, number, Format<unknown>, unknown, string]>([
  ["peer message", 1, envelopeFormat, { sender: oldSender, messages: oldMessages }, "6100e4b3"],
  ["peer message", 2, envelopeFormat, { sender, messages }, "f4b1c47d"],
  ["Raft hard state", 1, hardStateFormat, { ...hardState, ...oldSender }, "97e1a8c9"],
  ["Raft hard state", 2, hardStateFormat, { ...hardState, ...sender }, "c4e2e065"],
  ["Raft snapshot header", 1, snapshotHeaderFormat, { ...header, history, membership: oldMembership }, "e66e6591"],
  [
    "Raft snapshot header",
    2,
    snapshotHeaderFormat,
    { ...header, history: sender.history, membership, latestTimeMs: 7 },
    "a278e629",
  ],
  ["membership entry", 1, membershipEntryFormat, { history, membership: oldMembership }, "daa3099b"],
  ["membership entry", 2, membershipEntryFormat, { history: sender.history, membership }, "252b506d"],
])("a %s of format %d", (name, version, format, value, checksum) => {
  const bytes = format.encode(value);

  test("is read back as it was written", () => {
    expect(format.decode(bytes)).toEqual(value);
  });

  test("keeps the layout of its version", () => {
    expect([bytes[0], crc32(bytes).toString(16)]).toEqual([version, checksum]);
  });

  test("of an unknown version is refused by name", () => {
    const later = Buffer.concat([Buffer.of(3), bytes.subarray(1)]);
    expect(() => format.decode(later)).toThrow(`the ${name} cannot be read: it has format version 3`);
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

test("a membership of a later cluster version is refused by name", () => {
  const bytes = membershipEntryFormat.encode({ history, membership: { ...membership, version: 3 } });
  expect(() => membershipEntryFormat.decode(bytes)).toThrow("it is of cluster version 3, and this build speaks 1 to 2");
});

test.each<[string, Partial<Entry>]>([
  ["a gap", { index: 9 }],
  ["a term that goes back", { term: 3 }],
  ["a term beyond the leader's", { term: 6 }],
  ["no requests", { requests: 0 }],
  ["an unreadable membership", { kind: EntryKind.Membership, payload: Buffer.of(1) }],
])("an append whose entry has %s is refused", (_, change) => {
  const bytes = envelopeFormat.encode({ sender, messages: [{ ...append, entries: [{ ...entry, ...change }] }] });
  expect(() => envelopeFormat.decode(bytes)).toThrow(FormatError);
});

test("a server drops a message of an unknown version, and does not start on a hard state of one", async () => {
  const cluster = await Cluster.of("a", "b").ledBy("a");
  const { a } = cluster.servers;
  cluster.network.deliverBytes("b", "a", Buffer.of(3));
  await cluster.propose("a", "x");
  expect(a.lines).toContainEqual(expect.stringMatching(/^Dropped a message from server 2: .* format version 3/));
  expect(a.applied).toEqual(["x"]);
  a.crash().log.hardState![0] = 3;
  await expect(a.start()).rejects.toThrow("the Raft hard state cannot be read: it has format version 3");
});
