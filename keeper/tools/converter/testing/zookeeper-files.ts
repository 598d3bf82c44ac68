/** Writes ZooKeeper's files, for the versions and the accidents that a live ZooKeeper cannot be asked for. */
import { OpCode } from "../../../protocol/codes.js";
import { Writer } from "../../../protocol/writer.js";
import type { AclEntry } from "../../../state/contract.js";
import { adler32 } from "../zookeeper/adler32.js";
import type { ZooKeeperNode } from "../zookeeper/node.js";
import { LogType } from "../zookeeper/transaction.js";

const OPEN = [{ permissions: 31, scheme: "world", id: "anyone" }];

export function node(path: string, fields: Partial<ZooKeeperNode> = {}): ZooKeeperNode {
  const stat = { czxid: 0, mzxid: 0, pzxid: 0, ctime: 0, mtime: 0, version: 0, cversion: 0, aversion: 0, owner: 0n };
  return { path, data: Buffer.alloc(0), acl: OPEN, ...stat, ...fields };
}

const writeAcl = (writer: Writer, acl: readonly AclEntry[]) =>
  writer.vector(acl, (_, { permissions, scheme, id }) => writer.int(permissions).string(scheme).string(id));
const fileHeader = (magic: string) => new Writer().raw(Buffer.from(magic)).int(2).long(0);

export interface Snapshot {
  /** The root is added unless it comes first. */
  nodes?: ZooKeeperNode[];
  sessions?: bigint[];
  /** From 3.6. */
  digest?: { zxid: number; value: bigint };
  /** From 3.9. */
  lastZxid?: number;
}

export function snapshotFile({ nodes = [], sessions = [], digest, lastZxid }: Snapshot = {}): Buffer {
  const all = nodes[0]?.path === "" ? nodes : [node(""), ...nodes];
  const acls = all.flatMap(({ acl }) => (acl === undefined || acl === OPEN ? [] : [acl]));
  const file = fileHeader("ZKSN");
  const seal = () => file.long(adler32(file.bytes.subarray(0, file.length))).string("/");
  file.vector(sessions, (_, id) => file.bigLong(id).int(30_000));
  file.vector(acls, (_, acl) => writeAcl(file.long(acls.indexOf(acl)), acl));
  for (const { path, data, acl, ...stat } of all) {
    file.string(path).buffer(data);
    file.long(acl === undefined ? acls.length : acls.indexOf(acl));
    file.long(stat.czxid).long(stat.mzxid).long(stat.ctime).long(stat.mtime);
    file.int(stat.version).int(stat.cversion).int(stat.aversion).bigLong(stat.owner).long(stat.pzxid);
  }
  file.string("/");
  seal();
  if (digest !== undefined) {
    file.long(digest.zxid).int(2).bigLong(digest.value);
    seal();
  }
  if (lastZxid !== undefined) {
    file.long(lastZxid);
    seal();
  }
  return file.take();
}

export interface Entry {
  type: number;
  body: Buffer;
  session?: bigint;
  digest?: bigint;
}

const entry = (type: number, body: Writer, session?: bigint): Entry => ({ type, body: body.take(), session });
const at = (path: string) => new Writer().string(path);
const creation = (path: string) => writeAcl(at(path).string(""), OPEN);

export const txn = {
  create: (path: string, parentCversion: number, owner?: bigint) =>
    entry(
      OpCode.Create,
      creation(path)
        .bool(owner !== undefined)
        .int(parentCversion),
      owner,
    ),
  createBefore34: (path: string) => entry(OpCode.Create, creation(path).bool(false)),
  container: (path: string, parentCversion: number) =>
    entry(OpCode.CreateContainer, creation(path).int(parentCversion)),
  ttl: (path: string, parentCversion: number, ttlMs: number) =>
    entry(OpCode.CreateTtl, creation(path).int(parentCversion).long(ttlMs)),
  delete: (path: string) => entry(OpCode.Delete, at(path)),
  set: (path: string, data: string | null, version: number) =>
    entry(OpCode.SetData, at(path).string(data).int(version)),
  setAcl: (path: string, acl: AclEntry[], aversion: number) =>
    entry(OpCode.SetAcl, writeAcl(at(path), acl).int(aversion)),
  open: (session: bigint) => entry(LogType.CreateSession, new Writer().int(4000), session),
  /** As before 3.6, without the list of ephemerals. */
  close: (session: bigint) => entry(OpCode.Close, new Writer(), session),
  error: () => entry(LogType.Error, new Writer().int(-101)),
  multi: (...parts: Entry[]) =>
    entry(
      OpCode.Multi,
      new Writer().vector(parts, (writer, { type, body }) => writer.int(type).buffer(body)),
    ),
};

/** The entries get rising zxids, and a time of 1000 times their zxid. */
export function logFile(firstZxid: number, ...entries: Entry[]): Buffer {
  const file = fileHeader("ZKLG");
  entries.forEach(({ type, body, session = 1n, digest }, index) => {
    const zxid = firstZxid + index;
    const record = new Writer().bigLong(session).int(0).long(zxid);
    record
      .long(zxid * 1000)
      .int(type)
      .raw(body);
    if (digest !== undefined) record.int(2).bigLong(digest);
    const bytes = record.take();
    file.long(adler32(bytes)).buffer(bytes).byte(0x42);
  });
  return file.take();
}
