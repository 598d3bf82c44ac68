import { ErrorCode, OpCode } from "../../../protocol/codes.js";
import { Reader } from "../../../protocol/reader.js";
import { Writer } from "../../../protocol/writer.js";
import { Acl, readAclEntries } from "../../../state/access/acl.js";
import type { Caller, Identity, State } from "../../../state/contract.js";
import { finish, SKIP_ACL_IDENTITY } from "../../../state/index.js";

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
