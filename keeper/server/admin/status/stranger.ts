/** Reads the tree by the path that clients take, ACL check included, as a caller with no identity. */
import { hex64 } from "../../../../fourletter/index.js";
import type { Browsed } from "../http/source.js";
import { ErrorCode, OpCode } from "../../../protocol/codes.js";
import { Reader } from "../../../protocol/reader.js";
import { readStat, type Stat } from "../../../protocol/stat.js";
import { Writer } from "../../../protocol/writer.js";
import { formatZxid } from "../../../protocol/zxid.js";
import { readAclEntries } from "../../../state/access/acl.js";
import type { Caller, ChildQuery, State } from "../../../state/contract.js";
import type { Steps } from "../../../state/index.js";

const STRANGER: Caller = {
  session: {
    id: 0n,
    idHigh: 0,
    idLow: 0,
    password: Buffer.alloc(0),
    timeoutMs: 0,
    generation: 0,
    identities: [],
    nextSequence: 0,
  },
  keeperDialect: false,
  notify: () => undefined,
};

function statAsText(stat: Stat): Record<string, string> {
  // An imported znode may have a time outside the range of `Date`. It is then shown as a number.
  const time = (ms: number): string => new Date(ms).toJSON() ?? String(ms);
  return {
    ...Object.fromEntries(Object.entries(stat).map(([name, value]) => [name, String(value)])),
    czxid: formatZxid(stat.czxid),
    mzxid: formatZxid(stat.mzxid),
    pzxid: formatZxid(stat.pzxid),
    ctime: time(stat.ctime),
    mtime: time(stat.mtime),
    ephemeralOwner: hex64(stat.ephemeralOwner),
  };
}

/** Returns the reply's body. */
function* read(state: State, opcode: number, request: Writer): Steps<Reader | ErrorCode> {
  const reply = new Writer();
  const outcome = state.read(STRANGER, opcode, new Reader(request.take()), reply);
  const error = typeof outcome === "number" ? outcome : yield* outcome;
  return error === ErrorCode.Ok ? new Reader(reply.take()) : error;
}

export function* browse(state: State, path: string, query: ChildQuery | undefined): Steps<Browsed> {
  const node = yield* read(state, OpCode.GetData, new Writer().string(path).bool(false));
  if (typeof node === "number") return node === ErrorCode.NoAuth ? "denied" : "missing";
  const acl = yield* read(state, OpCode.GetAcl, new Writer().string(path));
  if (typeof acl === "number") return "denied";
  const data = node.buffer();
  const stat = readStat(node);
  const page = query && (yield* state.childPage(path, query));
  return { stat: statAsText(stat), data, acl: readAclEntries(acl), childCount: stat.numChildren, page };
}
