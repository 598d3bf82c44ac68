/** Writes ClickHouse Keeper's files, from the layouts in its source. It shares only the two hashes with the readers. */
import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { packBlock } from "../../../../protocol/compression/block.js";
import { Writer } from "../../../../protocol/writer.js";
import { sipHash64 } from "../siphash.js";

const bytesOf = (...parts) => Buffer.concat(parts.flat(Infinity).filter(Boolean));
const u8 = (value) => Buffer.of(value);
const i32 = (value) => Buffer.from(Int32Array.of(value).buffer);
const i64 = (value) => Buffer.from(BigInt64Array.of(BigInt(value)).buffer);
const varint = (value) => (value < 128 ? [u8(value)] : [u8((value & 127) | 128), varint(value >> 7)]);
const text = (value) => [varint(Buffer.from(value).length), Buffer.from(value)];
const list = (items, encode) => [i64(items.length), items.map(encode)];

export const CONTAINER = -(2n ** 63n);
const STAT = { czxid: 0, mzxid: 0, pzxid: 0, ctime: 0, mtime: 0, version: 0, cversion: 0, aversion: 0 };

export function node(path, fields = {}) {
  return { path, data: "", ...STAT, numChildren: 0, sequence: 0, owner: 0, ttl: 0, aclId: 0, ...fields };
}

/** A node as a create leaves it. An entry's time is 1,000 times its zxid. */
export function created(path, zxid, fields = {}) {
  return node(path, { czxid: zxid, mzxid: zxid, pzxid: zxid, ctime: 1000 * zxid, mtime: 1000 * zxid, ...fields });
}

/** What the digest hashes of one node. */
export function digestInput(one, version) {
  return bytesOf(
    [Buffer.from(one.path), Buffer.from(one.data), version === 2 && i64(one.czxid)],
    [one.czxid, one.mzxid, one.ctime, one.mtime].map(i64),
    [one.version, one.cversion, one.aversion].map(i32),
    [i64(one.owner), version === 2 && i32(Buffer.from(one.data).length), i32(one.numChildren), i64(one.pzxid)],
    version >= 5 && (one.ttl ? [u8(1), i64(one.ttl)] : u8(0)),
  );
}

export function digestOf(nodes, version) {
  return { version, value: nodes.reduce((sum, one) => sum + sipHash64(digestInput(one, version)), 0n) };
}

export function members(voters, learners = []) {
  const server = (id) => [i32(id), i32(0), Buffer.from(`host${id}:9234\0\0`), u8(voters.includes(id) ? 0 : 1), i32(1)];
  const ids = [...voters, ...learners];
  return bytesOf(i64(1), i64(0), u8(0), i32(0), i32(ids.length), ids.map(server));
}

/** Unpacked. */
export function snapshot({ version = 8, index, term = 1, zxid = index, digest, nextSession = 1, ...rest }) {
  const { nodes, acls = {}, sessions = [], voters = [1] } = rest;
  const aclId = version >= 7 ? i32 : i64;
  const identity = ({ scheme, id }) => [text(scheme), text(id)];
  return bytesOf(
    [u8(version), text(bytesOf(u8(2), i64(index), i64(term), i64(0), members(voters)))],
    version >= 5 && [i64(zxid), u8(digest?.version ?? 0), digest && i64(digest.value)],
    i64(nextSession),
    list(Object.entries(acls), ([id, acl]) => [aclId(Number(id)), list(acl, (one) => [i32(one.perms), identity(one)])]),
    list(nodes, (one) => [
      [text(one.path), text(one.data), aclId(one.aclId), version < 6 && u8(0)],
      [one.czxid, one.mzxid, one.ctime, one.mtime].map(i64),
      [one.version, one.cversion, one.aversion].map(i32),
      [i64(one.owner), version < 6 && i32(one.data.length), i32(one.numChildren), i64(one.pzxid)],
      [version >= 7 ? i64(one.sequence) : i32(one.sequence), (version === 4 || version === 5) && i64(200)],
      version >= 8 && (one.ttl ? [u8(1), i64(one.ttl)] : u8(0)),
    ]),
    list(sessions, ({ id, timeoutMs, identities = [] }) => [i64(id), i64(timeoutMs), list(identities, identity)]),
    text(members(voters)),
  );
}

export function inBlocks(bytes, size = 2 ** 20) {
  const blocks = [];
  for (let at = 0; at < bytes.length; at += size) blocks.push(packBlock(bytes.subarray(at, at + size)));
  return Buffer.concat(blocks);
}

/** A zstd frame with one stored block for each part, as a flush after each gives. */
export function inZstd(parts, { ended = true } = {}) {
  const block = (part) => [i32(part.length << 3).subarray(0, 3), part];
  return bytesOf(Buffer.from("28b52ffd0038", "hex"), parts.map(block), ended && Buffer.of(1, 0, 0));
}

export function record({ index, term = 1, type = 1, version = 2 }, payload) {
  const rest = bytesOf(u8(version), i64(index), i64(term), i32(type), i64(payload.length), payload);
  return bytesOf(i64(sipHash64(rest)), rest);
}

/** `operation` is one of the client's. */
export function request(operation, { index, term, session = 1, zxid = index, time = 1000 * zxid, digest, tail }) {
  const frame = new Writer().int(0).int(-2).int(operation.opcode);
  operation.write(frame);
  frame.endFrame(0);
  const after = [i64(time), i64(zxid), u8(digest?.version ?? 0), i64(digest?.value ?? 0), tail];
  return record({ index, term }, bytesOf(i64(session), frame.take(), after));
}

export const openSession = (timeoutMs) => ({ opcode: 997, write: (to) => to.long(5).long(timeoutMs).int(1) });

export function writeFiles(folder, files) {
  mkdirSync(folder, { recursive: true });
  for (const [name, bytes] of Object.entries(files)) writeFileSync(join(folder, name), bytesOf(bytes));
  return folder;
}
