import { DecodeError } from "../../../protocol/reader.js";
import { Acl, OPEN_ACL } from "../../../state/access/acl.js";
import type { AclEntry, Identity } from "../../../state/contract.js";
import { type Digest, readDigest } from "./digest.js";
import type { DataFile } from "./files.js";
import { Input } from "./input.js";
import { readVoters } from "./membership.js";
import type { NodeStat } from "./node.js";
import { snapshotChunks } from "./unpack.js";

/** The first version with each change of the layout. Version 9 only allows containers. */
const Since = { AclTable: 1, NodeSize: 4, Digest: 5, ShortNodes: 6, ShortAclIds: 7, Ttl: 8 } as const;
const NEWEST_VERSION = 9;

export interface SnapshotHeader {
  readonly version: number;
  readonly index: number;
  readonly term: number;
  /** None in a snapshot that was converted from ZooKeeper. */
  readonly voters: readonly number[];
  readonly zxid: number;
  readonly digest: Digest | undefined;
  readonly nextSessionId: bigint;
}

export interface SnapshotVisitor {
  onHeader(header: SnapshotHeader): void;
  /** In any order: a child may come before its parent. */
  onNode(path: Buffer, data: Buffer, stat: NodeStat): void;
  onSession(id: bigint, timeoutMs: number, identities: Identity[]): void;
}

export function readSnapshotHeader(file: DataFile): SnapshotHeader {
  const input = new Input(snapshotChunks(file.path));
  try {
    return readHeader(input, file);
  } finally {
    input.close();
  }
}

/** Each step reads one node. */
export function* readSnapshot(file: DataFile, visitor: SnapshotVisitor): Generator<void> {
  const input = new Input(snapshotChunks(file.path));
  try {
    const header = readHeader(input, file);
    visitor.onHeader(header);
    const acls = new Map([[0n, OPEN_ACL]]);
    for (let left = input.count(); left > 0; left--) acls.set(readAclId(input, header.version), readAcl(input));
    for (let left = input.count(); left > 0; left--) {
      yield visitor.onNode(input.sized(), input.sized(), readStat(input, header.version, acls));
    }
    for (let left = input.count(); left > 0; left--) {
      visitor.onSession(input.bigLong(), input.long(), readList(input, readIdentity));
    }
    if (!input.isAtEnd) readVoters(new Input([input.sized()]));
    if (!input.isAtEnd) throw new DecodeError("it goes on after its end");
  } finally {
    input.close();
  }
}

function readHeader(input: Input, file: DataFile): SnapshotHeader {
  const version = input.byte();
  if (version < Since.AclTable || version > NEWEST_VERSION) {
    throw new DecodeError(`it has version ${version}, and Keeper reads ${Since.AclTable} to ${NEWEST_VERSION}`);
  }
  // NuRaft's part: a type, the position, an unused size and the members.
  const raft = new Input([input.sized()]);
  raft.byte();
  const [index, term] = [raft.count(), raft.count()];
  raft.take(8);
  if (index !== file.index) throw new DecodeError(`it ends at entry ${index}, which its name does not say`);
  const hasDigest = version >= Since.Digest;
  const zxid = hasDigest ? input.count() : index;
  const digest = hasDigest ? readDigest(input) : undefined;
  return {
    version,
    index,
    term,
    voters: readVoters(raft),
    zxid,
    // ClickHouse Keeper takes 0 for "not worked out".
    digest: digest?.value === 0n ? undefined : digest,
    nextSessionId: input.bigLong(),
  };
}

function readList<Item>(input: Input, readItem: (input: Input) => Item): Item[] {
  const items: Item[] = [];
  for (let left = input.count(); left > 0; left--) items.push(readItem(input));
  return items;
}

function readIdentity(input: Input): Identity {
  return { scheme: input.text(), id: input.text() };
}

function readAcl(input: Input): Acl {
  const entries = readList(input, (): AclEntry => ({ permissions: input.int(), ...readIdentity(input) }));
  return entries.length === 0 ? OPEN_ACL : new Acl(entries);
}

function readAclId(input: Input, version: number): bigint {
  return version >= Since.ShortAclIds ? BigInt(input.int() >>> 0) : input.bigLong();
}

function readStat(input: Input, fileVersion: number, acls: ReadonlyMap<bigint, Acl>): NodeStat {
  const aclId = readAclId(input, fileVersion);
  // ZooKeeper's number for the open list, which ClickHouse's converter has passed on.
  const acl = aclId === -1n ? OPEN_ACL : acls.get(aclId);
  if (acl === undefined) throw new DecodeError(`a node has the ACL ${aclId}, which is not in its table`);
  // A long node also has a mark for being sequential, its value's length and its size in memory.
  const isLong = fileVersion < Since.ShortNodes;
  if (isLong) input.byte();
  const [czxid, mzxid, ctime, mtime] = [input.long(), input.long(), input.long(), input.long()];
  const [version, cversion, aversion] = [input.int(), input.int(), input.int()];
  const owner = input.bigLong();
  if (isLong) input.int();
  const numChildren = input.int();
  const pzxid = input.long();
  // The short counter turns negative at 2^31. Here it goes on rising.
  const nextSequence = fileVersion >= Since.ShortAclIds ? input.count() : input.int() >>> 0;
  if (isLong && fileVersion >= Since.NodeSize) input.take(8);
  const ttlMs = fileVersion >= Since.Ttl && input.byte() !== 0 ? input.count() : 0;
  return {
    czxid,
    mzxid,
    pzxid,
    ctime,
    mtime,
    version,
    cversion,
    aversion,
    numChildren,
    nextSequence,
    owner,
    ttlMs,
    acl,
  };
}
