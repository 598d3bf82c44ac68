/** Estimates the size of a read's reply without making it, so that the read can wait for room. */
import { OpCode } from "../../protocol/codes.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { NONE } from "../tree/layout.js";
import { STAT_BYTES } from "../tree/nodes.js";
import type { Tree } from "../tree/tree.js";
import { READS } from "./catalogue.js";
import { nextPart } from "./multi.js";
import { Request } from "./request.js";

/** A longer listing is taken to go on as it began. */
const SAMPLED_CHILDREN = 64;
const MAX_PARTS = 1024;

const request = new Request();
const lookahead = new Reader();

/** Infinity if only running the read would tell. */
export function estimateReplyBytes(tree: Tree, opcode: number, body: Reader): number {
  if (opcode === OpCode.GetEphemerals) return Infinity;
  lookahead.reset(body.bytes, body.offset, body.end);
  try {
    if (opcode === OpCode.MultiRead) return bytesOfParts(tree);
    const operation = READS.get(opcode);
    // The events of a setWatches, and the path of a sync, are about as long as the request.
    if (operation === undefined) return body.remaining;
    operation.decode(request.readPath(opcode, lookahead), lookahead);
    return bytesOfRequest(tree);
  } catch (error) {
    if (error instanceof DecodeError) return opcode === OpCode.MultiRead ? Infinity : 0;
    throw error;
  }
}

function bytesOfParts(tree: Tree): number {
  let bytes = 0;
  for (let parts = 0; nextPart(READS, request, lookahead) !== undefined; parts++) {
    if (parts === MAX_PARTS) return Infinity;
    bytes += bytesOfRequest(tree);
  }
  return bytes;
}

function bytesOfRequest(tree: Tree): number {
  const { nodes } = tree;
  const node = tree.find(request.bytes, request.pathStart, request.pathEnd);
  if (node === NONE) return 0;
  switch (request.opcode) {
    case OpCode.GetData:
      return STAT_BYTES + nodes.size(node);
    case OpCode.GetAcl:
      return STAT_BYTES + nodes.acl(node).key.length;
    case OpCode.GetChildren:
    case OpCode.GetChildren2:
    case OpCode.FilteredList:
      return bytesOfChildren(tree, node, (child) => 4 + nodes.nameLength(child));
    case OpCode.FilteredListWithStatsAndData:
      return bytesOfChildren(tree, node, (child) => 8 + STAT_BYTES + nodes.size(child));
    case OpCode.ListRecursive:
      return nodes.firstChild(node) === NONE ? 0 : Infinity;
    default:
      return STAT_BYTES;
  }
}

function bytesOfChildren({ nodes }: Tree, parent: number, bytesOf: (child: number) => number): number {
  let bytes = 0;
  let seen = 0;
  for (let child = nodes.firstChild(parent); child !== NONE; child = nodes.nextSibling(child)) {
    bytes += bytesOf(child);
    if (++seen === SAMPLED_CHILDREN) return (bytes / seen) * nodes.childCount(parent);
  }
  return bytes;
}
