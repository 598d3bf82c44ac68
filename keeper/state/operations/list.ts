/** Reads of a node's children and descendants. */
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import type { Writer } from "../../protocol/writer.js";
import { Cost, type Outcome, type Steps } from "../slices.js";
import { Kind, NONE, ROOT } from "../tree/layout.js";
import { WatchKind } from "../watches/watches.js";
import { checkReadable, finishRead, REPLY_TOO_LARGE } from "./get.js";
import { findNode, mayRead, type ReadContext, type ReadOperation } from "./operation.js";
import type { Request } from "./request.js";

const Filter = { All: 0, Persistent: 1, Ephemeral: 2 } as const;
/** A listing goes over the children once to check that they may be read, and once for each vector of its reply. */
const Pass = { Access: 0, Names: 1, Stats: 2, Data: 3 } as const;

/** A listing that can stop at any child. It is no generator, because most are short and they are frequent. */
class Listing {
  readonly #context: ReadContext;
  readonly #request: Request;
  readonly #reply: Writer;
  readonly #parent: number;
  readonly #filter: number;
  #pass = 0;
  #child = NONE;
  #countAt = 0;
  #count = 0;

  constructor(context: ReadContext, request: Request, reply: Writer, parent: number, filter: number) {
    this.#context = context;
    this.#request = request;
    this.#reply = reply;
    this.#parent = parent;
    this.#filter = filter;
    this.#begin(isPlain(request, filter) ? Pass.Names : Pass.Access);
  }

  /** Returns undefined if the slice ends first. */
  advance(): ErrorCode | undefined {
    const request = this.#request;
    const reply = this.#reply;
    for (;;) {
      const error = this.#visitChildren();
      if (error !== ErrorCode.Ok) return error;
      const pass = this.#pass;
      if (pass !== Pass.Access) reply.setInt(this.#countAt, this.#count);
      if (isPlain(request, this.#filter)) {
        this.#context.tree.lists.keep(this.#parent, reply.bytes, this.#countAt, reply.length);
      }
      if (pass === Pass.Names && request.opcode !== OpCode.GetChildren) {
        this.#context.tree.nodes.writeStat(this.#parent, reply);
      }
      if (pass === (hasExtras(request) ? Pass.Data : Pass.Names)) {
        return finishRead(this.#context, request, reply, WatchKind.Child);
      }
      this.#begin(pass + 1);
    }
  }

  *rest(): Steps {
    for (;;) {
      const error = this.advance();
      if (error !== undefined) return error;
      yield;
    }
  }

  #begin(pass: number): void {
    const { withStats, withData } = this.#request;
    const isEmpty = (pass === Pass.Stats && !withStats) || (pass === Pass.Data && !withData);
    this.#pass = pass;
    this.#child = isEmpty ? NONE : this.#context.tree.nodes.firstChild(this.#parent);
    this.#count = 0;
    if (pass !== Pass.Access) this.#countAt = this.#reply.reserve(4);
  }

  #visitChildren(): ErrorCode | undefined {
    const context = this.#context;
    const { nodes, meter } = context.tree;
    const reply = this.#reply;
    const pass = this.#pass;
    const filter = this.#filter;
    for (let child = this.#child; child !== NONE; child = nodes.nextSibling(child)) {
      if (meter.isSliceOver) return void (this.#child = child);
      const start = reply.length;
      if (pass === Pass.Access) {
        if (!mayRead(context, child)) return ErrorCode.NoAuth;
      } else if (filter === Filter.All || (nodes.kind(child) === Kind.Ephemeral) === (filter === Filter.Ephemeral)) {
        if (pass === Pass.Names) nodes.writeName(child, reply);
        else if (pass === Pass.Stats) nodes.writeStat(child, reply);
        else nodes.writeData(child, reply);
        if (reply.length > context.replyEnd) return REPLY_TOO_LARGE;
        this.#count++;
      }
      meter.addVisit(reply.length - start);
    }
    return ErrorCode.Ok;
  }
}

function hasExtras({ opcode }: Request): boolean {
  return opcode === OpCode.FilteredListWithStatsAndData;
}

/** Whether it tells no more of the children than all their names, which is the same for everyone who may read the parent. */
function isPlain(request: Request, filter: number): boolean {
  return filter === Filter.All && !hasExtras(request);
}

function list(context: ReadContext, request: Request, reply: Writer): Outcome {
  const filter = hasExtras(request) || request.opcode === OpCode.FilteredList ? request.mode : Filter.All;
  if (filter > Filter.Ephemeral) return ErrorCode.BadArguments;
  const node = findNode(context, request);
  const error = checkReadable(context, node);
  if (error !== ErrorCode.Ok) return error;
  const { nodes, lists, meter } = context.tree;
  context.visits += nodes.childCount(node);
  const names = isPlain(request, filter) ? lists.get(node) : undefined;
  if (names !== undefined) {
    meter.addVisit(names.length);
    reply.raw(names);
    if (request.opcode !== OpCode.GetChildren) nodes.writeStat(node, reply);
    return finishRead(context, request, reply, WatchKind.Child);
  }
  const listing = new Listing(context, request, reply, node, filter);
  return listing.advance() ?? listing.rest();
}

function* listRecursive(context: ReadContext, request: Request, reply: Writer): Steps {
  const { nodes, meter } = context.tree;
  const top = findNode(context, request);
  const error = checkReadable(context, top);
  if (error !== ErrorCode.Ok) return error;
  const countAt = reply.reserve(4);
  let count = 0;
  const parents = [top];
  for (let next = 0; next < parents.length && count < request.limit; next++) {
    let child = nodes.firstChild(parents[next]);
    for (; child !== NONE && count < request.limit; child = nodes.nextSibling(child)) {
      if (meter.isSliceOver) yield;
      meter.add(Cost.Visit);
      context.visits++;
      if (!mayRead(context, child)) continue;
      const path = nodes.path(child);
      meter.addPath(path.length);
      if (reply.buffer(path).length > context.replyEnd) return REPLY_TOO_LARGE;
      if (nodes.firstChild(child) !== NONE) parents.push(child);
      count++;
    }
  }
  reply.setInt(countAt, count);
  return ErrorCode.Ok;
}

function* countDescendants(context: ReadContext, request: Request, reply: Writer): Steps {
  const { tree } = context;
  const top = findNode(context, request);
  const error = checkReadable(context, top);
  if (error !== ErrorCode.Ok) return error;
  let count = top === ROOT ? tree.count : 0;
  for (let node = top; top !== ROOT && node !== NONE; node = tree.nodes.nextInSubtree(node, top)) {
    if (tree.meter.isSliceOver) yield;
    tree.meter.add(Cost.Visit);
    count++;
  }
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
