/** Nodes as plain objects, for tools and the dashboard. Far too slow for requests. */
import { ErrorCode, Permission } from "../protocol/codes.js";
import { Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import type { Lifetime, NodeView, Stat, StoredNode } from "./contract.js";
import { Double, Int, Kind, NONE, ROOT } from "./tree/layout.js";
import type { Nodes } from "./tree/nodes.js";
import type { Tree } from "./tree/tree.js";

const scratch = new Writer();

export function readStat(reader: Reader): Stat {
  return {
    czxid: reader.long(),
    mzxid: reader.long(),
    ctime: reader.long(),
    mtime: reader.long(),
    version: reader.int(),
    cversion: reader.int(),
    aversion: reader.int(),
    ephemeralOwner: reader.bigLong(),
    dataLength: reader.int(),
    numChildren: reader.int(),
    pzxid: reader.long(),
  };
}

function contentOf(nodes: Nodes, node: number): { data: Buffer | null; stat: Stat } {
  nodes.writeData(node, scratch.clear());
  nodes.writeStat(node, scratch);
  const reader = new Reader(scratch.take());
  return { data: reader.buffer(), stat: readStat(reader) };
}

function lifetimeOf(nodes: Nodes, node: number, sessionId: bigint): Lifetime {
  const kind = nodes.kind(node);
  if (kind === Kind.Ephemeral) return { kind: "ephemeral", sessionId };
  if (kind === Kind.Ttl) return { kind: "ttl", ttlMs: nodes.rows.double(node, Double.TtlMs) };
  return { kind: kind === Kind.Container ? "container" : "persistent" };
}

export function peek(tree: Tree, path: string, maxChildren: number): NodeView | ErrorCode {
  const { nodes } = tree;
  const node = tree.findPath(Buffer.from(path));
  if (node === NONE) return ErrorCode.NoNode;
  if (!nodes.acl(node).allows([], Permission.Read)) return ErrorCode.NoAuth;
  const count = Math.min(maxChildren, nodes.rows.int(node, Int.ChildCount));
  scratch.clear().int(count);
  for (let index = 0, child = nodes.firstChild(node); index < count; index++, child = nodes.nextSibling(child)) {
    nodes.writeName(child, scratch);
  }
  const children = new Reader(scratch.take()).vector((reader) => reader.string() ?? "");
  return { ...contentOf(nodes, node), children };
}

export function* walk({ nodes }: Tree): Generator<StoredNode> {
  for (let node = ROOT; node !== NONE; node = nodes.nextInSubtree(node, ROOT)) {
    const { data, stat } = contentOf(nodes, node);
    const { czxid, mzxid, pzxid, ctime, mtime, version, aversion } = stat;
    yield {
      path: nodes.path(node).toString(),
      data,
      acl: nodes.acl(node).entries,
      czxid,
      mzxid,
      pzxid,
      ctime,
      mtime,
      version,
      aversion,
      childrenCreated: nodes.rows.double(node, Double.ChildrenCreated),
      lifetime: lifetimeOf(nodes, node, stat.ephemeralOwner),
    };
  }
}
