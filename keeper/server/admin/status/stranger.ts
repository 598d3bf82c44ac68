/** Reads the tree by the path that clients take, ACL check included, as a caller with no identity. */
import { hex64 } from "../../../../fourletter/index.js";
import type { HttpSource } from "../http/source.js";
import { ErrorCode, OpCode } from "../../../protocol/codes.js";
import { Reader } from "../../../protocol/reader.js";
import { readStat, type Stat } from "../../../protocol/stat.js";
import { Writer } from "../../../protocol/writer.js";
import { formatZxid } from "../../../protocol/zxid.js";
import type { Caller, State } from "../../../state/contract.js";
import { finish } from "../../../state/index.js";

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

export function browse(state: State, path: string, childLimit: number): Awaited<ReturnType<HttpSource["browse"]>> {
  const request = new Writer().string(path).bool(false).take();
  const reply = new Writer();
  const error = finish(state.read(STRANGER, OpCode.GetData, new Reader(request), reply));
  if (error !== ErrorCode.Ok) return error === ErrorCode.NoAuth ? "denied" : "missing";
  const node = new Reader(reply.take());
  const data = node.buffer();
  const stat = readStat(node);
  return { stat: statAsText(stat), data, childCount: stat.numChildren, children: state.childNames(path, childLimit) };
}
