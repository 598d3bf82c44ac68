/** Works out, before the log, what a write's ACLs would add to the heap. */
import { OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { AclResolver } from "../access/acl-resolver.js";
import { aclBytes, bytesOf, type AclTable } from "../access/acl-table.js";
import { identityBytes } from "../access/identities.js";
import { sameBytes } from "../bytes.js";
import type { AclRoom, Identity, NewAcls } from "../contract.js";
import { WRITES } from "./catalogue.js";
import { CREATIONS } from "./create.js";
import { nextPart } from "./multi.js";
import { Request } from "./request.js";

/** Resolving takes microseconds a list. Past this many in one multi, the rest are taken to be new. */
const MAX_RESOLVED_LISTS = 1024;
const AUTH_SCHEME = Buffer.from("auth");
const CARRIES_ACL = new Set([OpCode.SetAcl, ...CREATIONS.map(([opcode]) => opcode)]);

const request = new Request();
const lookahead = new Reader();
const entries = new Reader();
const resolver = new AclResolver();

export function newAcls(
  table: AclTable,
  opcode: number,
  body: Reader,
  identities: readonly Identity[],
  room: AclRoom,
): NewAcls | undefined {
  if (opcode !== OpCode.Multi && !CARRIES_ACL.has(opcode)) return undefined;
  lookahead.reset(body.bytes, body.offset, body.end);
  try {
    if (opcode === OpCode.Multi) return newAclsOfMulti(table, identities, room);
    WRITES.get(opcode)?.decode(request.readPath(opcode, lookahead), lookahead);
    return newAclOfRequest(table, identities, room);
  } catch (error) {
    if (error instanceof DecodeError) return undefined;
    throw error;
  }
}

function newAclOfRequest(table: AclTable, identities: readonly Identity[], room: AclRoom): NewAcls | undefined {
  const acl = resolver.resolve(request.bytes, request.aclStart, request.aclEnd, identities);
  if (acl === undefined || table.has(acl) || room.isReserved(acl.key)) return undefined;
  return { bytes: bytesOf(acl), keys: [acl.key] };
}

/** A multi is run up to a part that does not decode, so the lists before that part count too. */
function newAclsOfMulti(table: AclTable, identities: readonly Identity[], room: AclRoom): NewAcls | undefined {
  let keys: string[] | undefined;
  let bytes = 0;
  let lists = 0;
  let roomBytes = Infinity;
  let lastStart = 0;
  let lastLength = 0;
  try {
    while (bytes <= roomBytes && nextPart(WRITES, request, lookahead) !== undefined) {
      if (!CARRIES_ACL.has(request.opcode)) continue;
      const { bytes: source, aclStart } = request;
      const length = request.aclEnd - aclStart;
      if (length === lastLength && sameBytes(source, aclStart, source, lastStart, length)) continue;
      lastStart = aclStart;
      lastLength = length;
      if (++lists > MAX_RESOLVED_LISTS) {
        bytes += mostBytesOfRequest(identities);
        continue;
      }
      const added = newAclOfRequest(table, identities, room);
      if (added === undefined || keys?.includes(added.keys[0])) continue;
      (keys ??= []).push(added.keys[0]);
      bytes += added.bytes;
      roomBytes = room.aclRoomBytes;
    }
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
  }
  return bytes === 0 ? undefined : { bytes, keys: keys ?? [] };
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
