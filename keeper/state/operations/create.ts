import { CreateMode, ErrorCode, OpCode, Permission } from "../../protocol/codes.js";
import type { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import { OPEN_ACL } from "../access/acl.js";
import { hasForbiddenNul, isKeeperPath, isValidPath, lastSlash } from "../paths.js";
import { Cost, type Outcome } from "../slices.js";
import { Kind, NodeDraft, NONE, NODE_BYTES } from "../tree/layout.js";
import type { Tree } from "../tree/tree.js";
import { WriteRule } from "../write-rules.js";
import { may, type WriteContext, type WriteOperation } from "./operation.js";
import { enforcesQuotas, refuseOrRetry } from "./quota-check.js";
import type { Request } from "./request.js";

export const MAX_TTL_MS = 2 ** 40 - 1;
const SEQUENCE_DIGITS = 10;

const draft = new NodeDraft();
const sequentialPath = new Writer();

function isSequential(mode: number): boolean {
  return mode === CreateMode.Sequential || mode === CreateMode.EphemeralSequential || mode === CreateMode.TtlSequential;
}

/** Returns undefined if the opcode, mode and TTL do not go together. */
function kindOf({ opcode, mode, ttlMs }: Request): Kind | undefined {
  if (mode < CreateMode.Persistent || mode > CreateMode.TtlSequential) return undefined;
  if (opcode === OpCode.CreateIfNotExists && isSequential(mode)) return undefined;
  const hasTtl = mode >= CreateMode.Ttl;
  if (opcode === OpCode.Recreate ? isSequential(mode) : hasTtl !== (opcode === OpCode.CreateTtl)) return undefined;
  if (hasTtl) return ttlMs > 0 && ttlMs <= MAX_TTL_MS ? Kind.Ttl : undefined;
  if (opcode === OpCode.CreateContainer || mode === CreateMode.Container) return Kind.Container;
  return mode === CreateMode.Ephemeral || mode === CreateMode.EphemeralSequential ? Kind.Ephemeral : Kind.Persistent;
}

/** The counter goes on past 2^31, where ZooKeeper's turns negative. */
function appendSequence(request: Request, sequence: number): void {
  const digits = String(sequence).padStart(SEQUENCE_DIGITS, "0");
  sequentialPath.clear().raw(request.bytes, request.pathStart, request.pathEnd);
  for (let index = 0; index < digits.length; index++) sequentialPath.byte(digits.charCodeAt(index));
}

function run(context: WriteContext, request: Request, reply: Writer | undefined): Outcome {
  const { tree, session } = context;
  const { opcode } = request;
  let { bytes, pathStart: start, pathEnd: end } = request;
  const kind = kindOf(request);
  const slash = lastSlash(bytes, start, end);
  if (kind === undefined || slash < 0 || hasForbiddenNul(bytes, start, end, context.rules))
    return ErrorCode.BadArguments;
  const acl =
    context.rules & WriteRule.IgnoreNewAcls
      ? OPEN_ACL
      : context.acls.resolve(bytes, request.aclStart, request.aclEnd, session.identities, context.rules);
  if (acl === undefined || !tree.nodes.acls.hasRoomFor(acl)) return ErrorCode.InvalidAcl;
  // A few bytes of `auth` can stand for hundreds of entries.
  tree.meter.add(Cost.Request * acl.entries.length);
  // What is below `/keeper` differs between servers, so it must not even decide which error a write gets.
  if (isKeeperPath(bytes, start, slash)) return ErrorCode.BadArguments;
  const parent = tree.find(bytes, start, slash);
  if (parent === NONE) return ErrorCode.NoNode;
  if (!may(context, parent, Permission.Create)) return ErrorCode.NoAuth;

  const nameOffset = slash + 1 - start;
  if (isSequential(request.mode)) {
    appendSequence(request, tree.nodes.childrenCreated(parent));
    bytes = sequentialPath.bytes;
    start = 0;
    end = sequentialPath.length;
  }
  if (!isValidPath(bytes, start, end, context.rules) || isKeeperPath(bytes, start, end)) return ErrorCode.BadArguments;
  if (end - start === 1 || tree.child(parent, bytes, start + nameOffset, end) !== NONE) {
    if (opcode !== OpCode.CreateIfNotExists) return ErrorCode.NodeExists;
    reply?.int(end - start).raw(bytes, start, end);
    return ErrorCode.Ok;
  }
  if (tree.nodes.kind(parent) === Kind.Ephemeral) return ErrorCode.NoChildrenForEphemerals;
  if (enforcesQuotas(context)) {
    const added = { count: 1, bytes: Math.max(0, request.dataLength) };
    const verdict = context.quotas.admit(bytes.subarray(start, end), added, reply !== undefined);
    if (verdict !== ErrorCode.Ok) return refuseOrRetry(verdict, run, context, request, reply);
  }

  draft.setName(bytes, start + nameOffset, end);
  draft.setData(request.bytes, request.dataStart, request.dataLength);
  draft.setCreation(context.store.zxid, context.timeMs);
  draft.acl = acl;
  draft.kind = kind;
  draft.ownerHigh = session.idHigh;
  draft.ownerLow = session.idLow;
  draft.ttlMs = request.ttlMs;
  if (opcode === OpCode.Recreate) {
    draft.version = request.version;
    draft.ownerHigh = request.ownerHigh;
    draft.ownerLow = request.ownerLow;
  }
  const node = tree.create(parent, draft);
  if (reply === undefined) return ErrorCode.Ok;
  reply.int(end - start).raw(bytes, start, end);
  if (opcode === OpCode.Create || opcode === OpCode.CreateIfNotExists || opcode === OpCode.Recreate)
    return ErrorCode.Ok;
  tree.nodes.writeStat(node, reply);
  return ErrorCode.Ok;
}

/** An ephemeral node is left out if its session has ended, since that would have deleted it. */
function recreate(context: WriteContext, request: Request, reply: Writer | undefined): Outcome {
  if (kindOf(request) !== Kind.Ephemeral) return run(context, request, reply);
  const owner = context.store.sessions.get(request.ownerHigh, request.ownerLow);
  const isSuperuser = context.session.identities.some(({ scheme }) => scheme === "super");
  if (owner !== context.session && !isSuperuser) return ErrorCode.NoAuth;
  if (owner !== undefined) return run(context, request, reply);
  reply?.int(request.pathEnd - request.pathStart).raw(request.bytes, request.pathStart, request.pathEnd);
  return ErrorCode.Ok;
}

function decode(request: Request, body: Reader): void {
  request.readData(body).readAcl(body).readMode(body);
  if (request.opcode === OpCode.CreateTtl) request.readTtl(body);
}

function growth(_: Tree, request: Request, node: number): number {
  if (node !== NONE && request.opcode === OpCode.CreateIfNotExists) return 0;
  const nameLength = request.pathEnd - lastSlash(request.bytes, request.pathStart, request.pathEnd) - 1;
  return NODE_BYTES + nameLength + Math.max(0, request.dataLength);
}

/** A creation that also names the node's version and, for an ephemeral one, its session. */
export const RECREATE: WriteOperation = {
  partType: OpCode.Create,
  decode: (request, body) =>
    request.readData(body).readAcl(body).readMode(body).readTtl(body).readOwner(body).readVersion(body),
  run: recreate,
  growth,
};

// Every creation that answers with a Stat has type 15 in a multi. ClickHouse goes by its request, so it takes that too.
export const CREATIONS: readonly [number, WriteOperation][] = [
  [OpCode.Create, { partType: OpCode.Create, decode, run, growth }],
  [OpCode.Create2, { flag: "create_with_stats", partType: OpCode.Create2, decode, run, growth }],
  [OpCode.CreateContainer, { flag: "create_container", partType: OpCode.Create2, decode, run, growth }],
  [OpCode.CreateTtl, { flag: "create_ttl", partType: OpCode.Create2, decode, run, growth }],
  [OpCode.CreateIfNotExists, { flag: "create_if_not_exists", partType: OpCode.CreateIfNotExists, decode, run, growth }],
];
