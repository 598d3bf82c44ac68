/** Nodes as plain objects, for tools. Far too slow for requests. */
import { Reader } from "../protocol/reader.js";
import { readStat, type Stat } from "../protocol/stat.js";
import { Writer } from "../protocol/writer.js";
import type { Lifetime, SessionListing, StoredNode } from "./contract.js";
import { Cost, type Steps } from "./slices.js";
import type { Store } from "./store.js";
import { Kind, NONE, ROOT } from "./tree/layout.js";
import type { Nodes } from "./tree/nodes.js";
import type { Tree } from "./tree/tree.js";

const scratch = new Writer();

function contentOf(nodes: Nodes, node: number): { data: Buffer | null; stat: Stat } {
  nodes.writeData(node, scratch.clear());
  nodes.writeStat(node, scratch);
  const reader = new Reader(scratch.take());
  return { data: reader.buffer(), stat: readStat(reader) };
}

function lifetimeOf(nodes: Nodes, node: number, sessionId: bigint): Lifetime {
  const kind = nodes.kind(node);
  if (kind === Kind.Ephemeral) return { kind: "ephemeral", sessionId };
  if (kind === Kind.Ttl) return { kind: "ttl", ttlMs: nodes.ttlMs(node) };
  return { kind: kind === Kind.Container ? "container" : "persistent" };
}

export function* listSessions({ tree, sessions }: Store): Steps<SessionListing[]> {
  const listings: SessionListing[] = [];
  for (const session of sessions.all()) {
    const ephemerals: string[] = [];
    listings.push({ id: session.id, ephemerals });
    if (tree.meter.isSliceOver) yield;
    tree.meter.add(Cost.Visit);
    for (const node of tree.ephemeralsOf(session)) {
      if (tree.meter.isSliceOver) yield;
      const path = tree.nodes.path(node);
      tree.meter.addPath(path.length);
      tree.meter.addRequest(path.length);
      ephemerals.push(path.toString());
    }
  }
  return listings;
}

export function* recountDataBytes(tree: Tree): Steps<{ was: number; is: number }> {
  const { nodes, meter, dataBytes: was } = tree;
  let bytes = 0;
  for (let node = ROOT; node !== NONE; node = nodes.nextInSubtree(node, ROOT)) {
    if (meter.isSliceOver) yield;
    meter.add(Cost.Visit);
    if (nodes.kind(node) !== Kind.Local) bytes += nodes.size(node);
  }
  tree.dataBytes = bytes;
  return { was, is: bytes };
}

export function storedNode(nodes: Nodes, node: number, path = nodes.path(node).toString()): StoredNode {
  const { data, stat } = contentOf(nodes, node);
  const { czxid, mzxid, pzxid, ctime, mtime, version, aversion } = stat;
  return {
    path,
    data,
    acl: nodes.acl(node).entries,
    czxid,
    mzxid,
    pzxid,
    ctime,
    mtime,
    version,
    aversion,
    childrenCreated: nodes.childrenCreated(node),
    lifetime: lifetimeOf(nodes, node, stat.ephemeralOwner),
  };
}

export function* walk({ nodes }: Tree, top = ROOT): Generator<StoredNode> {
  for (let node = top; node !== NONE; node = nodes.nextInSubtree(node, top)) yield storedNode(nodes, node);
}
