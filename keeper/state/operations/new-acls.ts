/** Works out, before the log, what a write's ACLs would add to the heap. */
import { OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { AclResolver } from "../access/acl-resolver.js";
import { aclBytes, bytesOf } from "../access/acl-table.js";
import { OPEN_ACL } from "../access/acl.js";
import { identityBytes } from "../access/identities.js";
import { sameBytes, viewOf } from "../bytes.js";
import type { AclRoom, Identity, NewAcls } from "../contract.js";
import { Cost, type Steps } from "../slices.js";
import type { Tree } from "../tree/tree.js";
import { WriteRule } from "../write-rules.js";
import { partsOf, WRITES } from "./catalogue.js";
import { CREATIONS } from "./create.js";
import { nextPart } from "./multi.js";
import type { WriteOperation } from "./operation.js";
import { Request } from "./request.js";

/** Resolving takes microseconds a list. Past this many in one multi, the rest are taken to be new. */
const MAX_RESOLVED_LISTS = 1024;
const AUTH_SCHEME = Buffer.from("auth");
const CARRIES_ACL = new Set([OpCode.SetAcl, OpCode.Recreate, ...CREATIONS.map(([opcode]) => opcode)]);
const OPEN_LIST = viewOf(Buffer.from(OPEN_ACL.key, "latin1"));
const OPEN_LIST_BYTES = OPEN_ACL.key.length;

const request = new Request();
const lookahead = new Reader();
const entries = new Reader();
const resolver = new AclResolver();

export function newAcls(
  tree: Tree,
  opcode: number,
  body: Reader,
  identities: readonly Identity[],
  room: AclRoom,
): NewAcls | undefined | Steps<NewAcls | undefined> {
  const parts = partsOf(opcode);
  if (parts !== undefined) {
    const count = new MultiCount(tree, parts, body, identities, room);
    return count.advance() ? count.result : count.rest();
  }
  if (!CARRIES_ACL.has(opcode)) return undefined;
  if (opcode !== OpCode.SetAcl && createsWithOpenAcl(body)) return undefined;
  lookahead.reset(body.bytes, body.offset, body.end);
  try {
    WRITES.get(opcode)?.decode(request.readPath(opcode, lookahead), lookahead);
    return newAclOfRequest(tree, identities, room);
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}

/** Nearly every create has the open list, which is told here without decoding the rest. */
function createsWithOpenAcl({ bytes, offset, end }: Reader): boolean {
  const view = viewOf(bytes);
  let at = offset;
  // The path and the data come first.
  for (let field = 0; field < 2 && at + 4 <= end; field++) at += 4 + Math.max(0, view.getInt32(at));
  if (at + OPEN_LIST_BYTES > end) return false;
  for (let word = 0; word < OPEN_LIST_BYTES; word += 4) {
    const from = Math.min(word, OPEN_LIST_BYTES - 4);
    if (view.getInt32(at + from) !== OPEN_LIST.getInt32(from)) return false;
  }
  return true;
}

function newAclOfRequest(tree: Tree, identities: readonly Identity[], room: AclRoom): NewAcls | undefined {
  // A list that is valid only under this rule may be reserved for in vain, which does no harm.
  const acl = resolver.resolve(request.bytes, request.aclStart, request.aclEnd, identities, WriteRule.SaslScheme);
  tree.meter.add(Cost.Request * (acl?.entries.length ?? 0));
  if (acl === undefined || tree.nodes.acls.has(acl) || room.isReserved(acl.key)) return undefined;
  return { bytes: bytesOf(acl), keys: [acl.key] };
}

/** A multi is run up to a part that does not decode, so the lists before that part count too. */
class MultiCount {
  readonly #tree: Tree;
  readonly #parts: ReadonlyMap<number, WriteOperation>;
  readonly #body: Reader;
  readonly #identities: readonly Identity[];
  readonly #room: AclRoom;
  #keys: string[] | undefined;
  #bytes = 0;
  #lists = 0;
  #roomBytes = Infinity;
  #lastStart = 0;
  #lastLength = 0;

  constructor(
    tree: Tree,
    parts: ReadonlyMap<number, WriteOperation>,
    body: Reader,
    identities: readonly Identity[],
    room: AclRoom,
  ) {
    this.#tree = tree;
    this.#parts = parts;
    this.#body = new Reader(body.bytes, body.offset, body.end);
    this.#identities = identities;
    this.#room = room;
  }

  get result(): NewAcls | undefined {
    return this.#bytes === 0 ? undefined : { bytes: this.#bytes, keys: this.#keys ?? [] };
  }

  /** Returns false if the slice ends first. */
  advance(): boolean {
    const { meter } = this.#tree;
    const body = this.#body;
    try {
      for (meter.beginSlice(); !meter.isSliceOver;) {
        const start = body.offset;
        if (this.#bytes > this.#roomBytes || nextPart(this.#parts, request, body) === undefined) return true;
        meter.addRequest(body.offset - start);
        if (CARRIES_ACL.has(request.opcode)) this.#countRequest();
      }
      return false;
    } catch (error) {
      if (error instanceof DecodeError) return true;
      throw error;
    }
  }

  *rest(): Steps<NewAcls | undefined> {
    while (!this.advance()) yield;
    return this.result;
  }

  #countRequest(): void {
    const { bytes: source, aclStart } = request;
    const length = request.aclEnd - aclStart;
    if (length === this.#lastLength && sameBytes(source, aclStart, source, this.#lastStart, length)) return;
    this.#lastStart = aclStart;
    this.#lastLength = length;
    if (++this.#lists > MAX_RESOLVED_LISTS) {
      this.#bytes += mostBytesOfRequest(this.#identities);
      return;
    }
    const added = newAclOfRequest(this.#tree, this.#identities, this.#room);
    if (added === undefined || this.#keys?.includes(added.keys[0])) return;
    (this.#keys ??= []).push(added.keys[0]);
    this.#bytes += added.bytes;
    this.#roomBytes = this.#room.aclRoomBytes;
  }
}

function mostBytesOfRequest(identities: readonly Identity[]): number {
  const { bytes, aclStart, aclEnd } = request;
  const count = Math.max(0, entries.reset(bytes, aclStart, aclEnd).int());
  let expansions = 0;
  for (let left = count; left > 0; left--) {
    entries.skip(4);
    const schemeLength = Math.max(0, entries.int());
    const schemeStart = entries.skip(schemeLength);
    if (schemeLength === AUTH_SCHEME.length && sameBytes(bytes, schemeStart, AUTH_SCHEME, 0, schemeLength))
      expansions++;
    entries.skip(Math.max(0, entries.int()));
  }
  // A byte that is not UTF-8 is stored as three.
  return aclBytes(count, 3 * (aclEnd - aclStart)) + (expansions > 0 ? expansions * identityBytes(identities) : 0);
}
