/**
 * What ClickHouse Keeper's writes do. They differ from Keeper's own in a parent's cversion and pzxid, in the ACLs that they
 * accept, and in details of what fails. Only success matters here, so the order of the checks does not.
 */
import { CreateMode, OpCode, Permission } from "../../../protocol/codes.js";
import { DecodeError, Reader } from "../../../protocol/reader.js";
import { Acl, OPEN_ACL, readAclEntries } from "../../../state/access/acl.js";
import type { AclEntry, Identity } from "../../../state/contract.js";
import type { Request } from "../../../state/operations/request.js";
import { isKeeperPath, SLASH } from "../../../state/paths.js";
import { NONE, ROOT } from "../../../state/tree/layout.js";
import type { Entry } from "./entry.js";
import { CONTAINER, EMPTY_STAT, isEphemeral, type NodeStat } from "./node.js";
import { quoted, type Storage } from "./storage.js";

/** The sessions in whose name the leader removes expired TTL nodes and emptied containers. */
export const Collector = { Ttl: -2n, Container: -3n } as const;
const MAX_TTL_MS = 2 ** 56;
const SEQUENTIAL: readonly number[] = [CreateMode.Sequential, CreateMode.EphemeralSequential, CreateMode.TtlSequential];
const EPHEMERAL: readonly number[] = [CreateMode.Ephemeral, CreateMode.EphemeralSequential];

/** ClickHouse Keeper's settings that change what a write does. */
export interface ReplayRules {
  readonly superDigest: string | undefined;
  readonly checkNodeAclOnRemove: boolean;
  readonly clearsAcls: boolean;
}

export interface Context {
  readonly storage: Storage;
  readonly rules: ReplayRules;
  readonly entry: Entry;
  readonly identities: readonly Identity[];
  readonly checksAcls: boolean;
}

/** Returns whether it succeeded. The caller then commits or rolls back. */
export function applyWrite(context: Context, request: Request): boolean {
  const path = request.bytes.subarray(request.pathStart, request.pathEnd);
  if (isKeeperPath(path, 0, path.length) && !isCreation(request.opcode)) return false;
  const node = context.storage.find(path);
  switch (request.opcode) {
    case OpCode.Delete:
    case OpCode.TryRemove:
      return remove(context, request, path, node);
    case OpCode.RemoveRecursive:
      return removeRecursive(context, request, path, node);
    case OpCode.SetData:
      return node !== NONE && setData(context, request, node);
    case OpCode.SetAcl:
      return node !== NONE && setAcl(context, request, node);
    case OpCode.Check:
    case OpCode.CheckNotExists:
    case OpCode.CheckStat:
      return node === NONE ? request.opcode === OpCode.CheckNotExists : check(context, request, node);
    default:
      return create(context, request, path);
  }
}

/** A parent's pzxid stays as it is. */
export function removeFromParent(storage: Storage, node: number): void {
  storage.update(storage.parent(node), (stat) => ({ cversion: stat.cversion + 1, numChildren: stat.numChildren - 1 }));
  for (const member of [...storage.subtree(node)].reverse()) storage.remove(member);
}

function isCreation(opcode: number): boolean {
  const { Create, Create2, CreateContainer, CreateTtl, CreateIfNotExists } = OpCode;
  return [Create, Create2, CreateContainer, CreateTtl, CreateIfNotExists].some((known) => known === opcode);
}

function may({ storage, checksAcls, identities }: Context, node: number, permission: number): boolean {
  return !checksAcls || storage.stat(node).acl.allows(identities, permission);
}

function matches(expected: number, actual: number): boolean {
  return expected === -1 || expected === actual;
}

function findParent(storage: Storage, path: Buffer): number {
  const slash = path.lastIndexOf(SLASH);
  return slash < 0 ? NONE : storage.find(path.subarray(0, Math.max(1, slash)));
}

function dataOf({ bytes, dataStart, dataLength }: Request): Buffer {
  return bytes.subarray(dataStart, dataStart + Math.max(0, dataLength));
}

/** Unknown schemes are skipped. So is an entry that gives everyone every right, even beside others. */
function resolveAcl({ rules, identities }: Context, request: Request): Acl | undefined {
  const requested = readAclEntries(new Reader(request.bytes, request.aclStart, request.aclEnd));
  if (rules.clearsAcls || requested.length === 0) return OPEN_ACL;
  if (requested.some(({ scheme, id }) => scheme === "digest" && id.split(":").length !== 2)) return undefined;
  const usable = requested.flatMap((entry): AclEntry[] => {
    if (entry.scheme === "auth") return identities.map((identity) => ({ permissions: entry.permissions, ...identity }));
    return entry.scheme === "digest" || (entry.scheme === "world" && entry.id === "anyone") ? [entry] : [];
  });
  if (usable.length === 0) return undefined;
  const stored = usable.filter(({ scheme, permissions }) => scheme !== "world" || permissions !== Permission.All);
  return stored.length === 0 ? OPEN_ACL : new Acl(stored);
}

function create(context: Context, request: Request, prefix: Buffer): boolean {
  const { storage, entry } = context;
  const { opcode, mode } = request;
  const parent = findParent(storage, prefix);
  if (parent === NONE || !may(context, parent, Permission.Create)) return false;
  const above = storage.stat(parent);
  const isSequential = SEQUENTIAL.includes(mode);
  if (isEphemeral(above) || above.ttlMs !== 0 || (isSequential && opcode === OpCode.CreateIfNotExists)) return false;
  const path = Buffer.concat([prefix, Buffer.from(isSequential ? String(above.nextSequence).padStart(10, "0") : "")]);
  if (isKeeperPath(path, 0, path.length)) return false;
  if (storage.find(path) !== NONE) return opcode === OpCode.CreateIfNotExists;
  const name = path.subarray(path.lastIndexOf(SLASH) + 1);
  const acl = resolveAcl(context, request);
  const ttlMs = opcode === OpCode.CreateTtl ? request.ttlMs : 0;
  if (name.length === 0 || acl === undefined) return false;
  if (opcode === OpCode.CreateTtl && (ttlMs <= 0 || ttlMs >= MAX_TTL_MS || EPHEMERAL.includes(mode))) return false;
  if (path[1] === SLASH) throw new DecodeError(`the path ${quoted(path)} has an empty name`);

  const { zxid, timeMs } = entry;
  const isContainer = opcode === OpCode.CreateContainer || mode === CreateMode.Container;
  const owner = EPHEMERAL.includes(mode) ? entry.sessionId : isContainer ? CONTAINER : 0n;
  const stat = {
    ...EMPTY_STAT,
    czxid: zxid,
    mzxid: zxid,
    pzxid: zxid,
    ctime: timeMs,
    mtime: timeMs,
    owner,
    ttlMs,
    acl,
  };
  storage.update(parent, () => ({
    nextSequence: above.nextSequence + 1,
    cversion: above.cversion + 1,
    numChildren: above.numChildren + 1,
    pzxid: Math.max(above.pzxid, zxid),
  }));
  storage.create(parent, name, dataOf(request), stat);
  return true;
}

function remove(context: Context, request: Request, path: Buffer, node: number): boolean {
  const { storage, rules, entry } = context;
  const isTry = request.opcode === OpCode.TryRemove;
  const parent = findParent(storage, path);
  if (parent === NONE) return isTry;
  const isCollector = isTry && (entry.sessionId === Collector.Ttl || entry.sessionId === Collector.Container);
  if (!isCollector && !may(context, parent, Permission.Delete)) return false;
  if (node === NONE) return isTry;
  if (!isCollector && rules.checkNodeAclOnRemove && !may(context, node, Permission.Delete)) return false;
  const stat = storage.stat(node);
  if (!matches(request.version, stat.version) || storage.hasChildren(node)) return isTry;
  if (!isCollector || isDue(entry, stat)) removeFromParent(storage, node);
  return true;
}

function isDue({ sessionId, timeMs }: Entry, { owner, ttlMs, mtime }: NodeStat): boolean {
  return sessionId === Collector.Container ? owner === CONTAINER : ttlMs !== 0 && timeMs >= mtime + ttlMs;
}

function removeRecursive(context: Context, request: Request, path: Buffer, top: number): boolean {
  const { storage } = context;
  const parent = findParent(storage, path);
  if (parent === NONE) return true;
  if (top === ROOT || !may(context, parent, Permission.Delete)) return false;
  if (top === NONE) return true;
  let count = 0;
  for (const node of storage.subtree(top)) {
    // The limit is looked at only when a child is found.
    if (++count > Math.max(1, request.limit) || !may(context, node, Permission.Delete)) return false;
  }
  removeFromParent(storage, top);
  return true;
}

function setData(context: Context, request: Request, node: number): boolean {
  const { storage, entry } = context;
  if (!may(context, node, Permission.Write) || !matches(request.version, storage.stat(node).version)) return false;
  storage.setData(node, dataOf(request));
  storage.update(node, ({ version }) => ({ version: version + 1, mzxid: entry.zxid, mtime: entry.timeMs }));
  // Older versions take the root for its own parent.
  const parent = node !== ROOT ? storage.parent(node) : (entry.digest?.version ?? 0) < 5 ? ROOT : NONE;
  if (parent !== NONE) storage.update(parent, ({ cversion }) => ({ cversion: cversion + 1 }));
  return true;
}

function setAcl(context: Context, request: Request, node: number): boolean {
  const { storage } = context;
  const acl = resolveAcl(context, request);
  if (acl === undefined || !may(context, node, Permission.Admin)) return false;
  if (!matches(request.version, storage.stat(node).aversion)) return false;
  storage.update(node, ({ aversion }) => ({ aversion: aversion + 1, acl }));
  return true;
}

function check(context: Context, request: Request, node: number): boolean {
  const { storage } = context;
  const stat = storage.stat(node);
  if (!may(context, node, Permission.Read)) return false;
  const hasVersion = matches(request.version, stat.version);
  if (request.opcode === OpCode.CheckNotExists) return !hasVersion;
  if (request.opcode === OpCode.Check || !hasVersion) return hasVersion;
  const expected = new Reader(request.bytes, request.statStart);
  return (
    [stat.czxid, stat.mzxid, stat.ctime, stat.mtime].every((field) => matches(expected.long(), field)) &&
    [stat.version, stat.cversion, stat.aversion].every((field) => matches(expected.int(), field)) &&
    [-1n, stat.owner].includes(expected.bigLong()) &&
    [storage.data(node).length, stat.numChildren].every((field) => matches(expected.int(), field)) &&
    matches(expected.long(), stat.pzxid)
  );
}
