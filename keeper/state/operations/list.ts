/** Reads of a node's children and descendants. */
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import type { Writer } from "../../protocol/writer.js";
import { Int, Kind, NONE, ROOT } from "../tree/layout.js";
import { WatchKind } from "../watches/watches.js";
import { checkReadable, finishRead, REPLY_TOO_LARGE } from "./get.js";
import { findNode, mayRead, type ReadContext, type ReadOperation } from "./operation.js";
import type { Request } from "./request.js";

const Filter = { All: 0, Persistent: 1, Ephemeral: 2 } as const;
type Column = "name" | "stat" | "data";

/** Writes one vector, with an item for each child that passes the filter. */
function writeColumn(context: ReadContext, parent: number, filter: number, column: Column, reply: Writer): ErrorCode {
  const { nodes } = context.tree;
  const countAt = reply.reserve(4);
  let count = 0;
  for (let child = nodes.firstChild(parent); child !== NONE; child = nodes.nextSibling(child)) {
    if (filter !== Filter.All && (nodes.kind(child) === Kind.Ephemeral) !== (filter === Filter.Ephemeral)) continue;
    if (column === "name") nodes.writeName(child, reply);
    else if (column === "stat") nodes.writeStat(child, reply);
    else nodes.writeData(child, reply);
    if (reply.length > context.replyEnd) return REPLY_TOO_LARGE;
    count++;
  }
  reply.setInt(countAt, count);
  return ErrorCode.Ok;
}

function checkChildrenReadable(context: ReadContext, parent: number): ErrorCode {
  const { nodes } = context.tree;
  for (let child = nodes.firstChild(parent); child !== NONE; child = nodes.nextSibling(child)) {
    if (!mayRead(context, child)) return ErrorCode.NoAuth;
  }
  return ErrorCode.Ok;
}

function list(context: ReadContext, request: Request, reply: Writer): ErrorCode {
  const { opcode } = request;
  const withExtras = opcode === OpCode.FilteredListWithStatsAndData;
  const filter = withExtras || opcode === OpCode.FilteredList ? request.mode : Filter.All;
  if (filter > Filter.Ephemeral) return ErrorCode.BadArguments;
  const node = findNode(context, request);
  let error = checkReadable(context, node);
  if (error !== ErrorCode.Ok) return error;
  context.visits += context.tree.nodes.rows.int(node, Int.ChildCount);
  // These tell more of a child than its name.
  if (withExtras || filter !== Filter.All) error = checkChildrenReadable(context, node);
  error ||= writeColumn(context, node, filter, "name", reply);
  if (error !== ErrorCode.Ok) return error;
  if (opcode !== OpCode.GetChildren) context.tree.nodes.writeStat(node, reply);
  if (withExtras) {
    if (request.withStats) error = writeColumn(context, node, filter, "stat", reply);
    else reply.int(0);
    if (request.withData) error ||= writeColumn(context, node, filter, "data", reply);
    else reply.int(0);
  }
  return error || finishRead(context, request, reply, WatchKind.Child);
}

function listRecursive(context: ReadContext, request: Request, reply: Writer): ErrorCode {
  const { nodes } = context.tree;
  const top = findNode(context, request);
  const error = checkReadable(context, top);
  if (error !== ErrorCode.Ok) return error;
  const countAt = reply.reserve(4);
  let count = 0;
  const parents = [top];
  for (const parent of parents) {
    for (
      let child = nodes.firstChild(parent);
      child !== NONE && count < request.limit;
      child = nodes.nextSibling(child)
    ) {
      context.visits++;
      if (!mayRead(context, child)) continue;
      if (reply.buffer(nodes.path(child)).length > context.replyEnd) return REPLY_TOO_LARGE;
      if (nodes.firstChild(child) !== NONE) parents.push(child);
      count++;
    }
  }
  reply.setInt(countAt, count);
  return ErrorCode.Ok;
}

function countDescendants(context: ReadContext, request: Request, reply: Writer): ErrorCode {
  const { tree } = context;
  const top = findNode(context, request);
  const error = checkReadable(context, top);
  if (error !== ErrorCode.Ok) return error;
  let count = 0;
  if (top === ROOT) count = tree.count;
  else for (let node = top; node !== NONE; node = tree.nodes.nextInSubtree(node, top)) count++;
  reply.int(count - 1);
  return ErrorCode.Ok;
}

export const LISTS: readonly [number, ReadOperation][] = [
  [OpCode.GetChildren, { partType: OpCode.GetChildren, decode: (request, body) => request.readWatch(body), run: list }],
  [
    OpCode.GetChildren2,
    { partType: OpCode.GetChildren2, decode: (request, body) => request.readWatch(body), run: list },
  ],
  [
    OpCode.FilteredList,
    {
      flag: "filtered_list",
      partType: OpCode.GetChildren2,
      decode: (request, body) => request.readWatch(body).readFilter(body),
      run: list,
    },
  ],
  [
    OpCode.FilteredListWithStatsAndData,
    {
      flag: "list_with_stat_and_data",
      partType: OpCode.FilteredListWithStatsAndData,
      decode: (request, body) => request.readWatch(body).readFilter(body).readExtras(body),
      run: list,
    },
  ],
  [
    OpCode.ListRecursive,
    {
      flag: "get_children_recursive",
      partType: OpCode.ListRecursive,
      decode: (request, body) => request.readLimit(body),
      run: listRecursive,
    },
  ],
  [OpCode.GetAllChildrenNumber, { decode: () => undefined, run: countDescendants }],
];
