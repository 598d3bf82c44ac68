import { posix } from "node:path";
import { ErrorCode, OpCode, Permission } from "../../../protocol/codes.js";
import { Reader } from "../../../protocol/reader.js";
import { Writer } from "../../../protocol/writer.js";
import { Acl, readAclEntries } from "../../../state/access/acl.js";
import type { Caller, Identity, State } from "../../../state/contract.js";
import { finish, SKIP_ACL_IDENTITY, type Steps } from "../../../state/index.js";

const SERVER: Caller = {
  session: {
    id: 0n,
    idHigh: 0,
    idLow: 0,
    password: Buffer.alloc(0),
    timeoutMs: 0,
    generation: 0,
    identities: [SKIP_ACL_IDENTITY],
    nextSequence: 0,
  },
  keeperDialect: false,
  notify: () => undefined,
};

/** Undefined if there is no such node. */
export function allows(
  state: State,
  identities: readonly Identity[],
  path: string,
  permission: number,
): boolean | undefined {
  const reply = new Writer();
  const error = finish(state.read(SERVER, OpCode.GetAcl, new Reader(new Writer().string(path).take()), reply));
  if (error !== ErrorCode.Ok) return undefined;
  return new Acl(readAclEntries(new Reader(reply.take()))).allows(identities, permission);
}

export function* mayDeleteEphemerals(
  state: State,
  id: bigint,
  identities: readonly Identity[],
  checksNode: boolean,
): Steps<boolean> {
  const listing = (yield* state.listSessions()).find((session) => session.id === id);
  for (const [at, path] of (listing?.ephemerals ?? []).entries()) {
    if (at % 256 === 255) yield;
    if (!allows(state, identities, posix.dirname(path), Permission.Delete)) return false;
    if (checksNode && !allows(state, identities, path, Permission.Delete)) return false;
  }
  return true;
}
