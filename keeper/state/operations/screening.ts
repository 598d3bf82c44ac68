/** What a server asks before it accepts a request. The answer depends on its own settings, so it comes before the log. */
import { CreateMode, ErrorCode, FEATURE_FLAGS, OpCode, type FeatureFlags } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import type { Outcome, Steps } from "../slices.js";
import { NONE } from "../tree/layout.js";
import type { Tree } from "../tree/tree.js";
import { partsOf, READS, WRITES } from "./catalogue.js";
import { ifMalformed } from "./dispatch.js";
import { nextPart } from "./multi.js";
import type { Operation, WriteOperation } from "./operation.js";
import { Request } from "./request.js";

type Part = Operation<never, never> & Pick<WriteOperation, "growth">;

const request = new Request();
const lookahead = new Reader();
/** The last flags that were found to be all on, as they usually are. */
let allOn: FeatureFlags | undefined;

function areAllOn(flags: FeatureFlags): boolean {
  if (flags !== allOn && FEATURE_FLAGS.every((flag) => flags[flag])) allOn = flags;
  return flags === allOn;
}

function isOn(flags: FeatureFlags, operation: Part | undefined): boolean {
  return operation?.flag === undefined || flags[operation.flag];
}

/** The features that a part asks for with a field, and not with its opcode. */
function areOptionsOn(flags: FeatureFlags, { opcode, mode, watch }: Request): boolean {
  if (opcode === OpCode.Recreate && mode === CreateMode.Ttl) return flags.create_ttl;
  return !watch || flags.multi_watches;
}

/** The state of a look through the parts of a multi or multiRead. */
class PartScreening {
  readonly #tree: Tree;
  readonly #parts: ReadonlyMap<number, Part>;
  readonly #body: Reader;
  readonly #flags: FeatureFlags;
  /** The nodes that earlier parts name, if growth is refused. */
  readonly #touched: Set<number> | undefined;
  #growth = 0;

  constructor(tree: Tree, opcode: number, body: Reader, flags: FeatureFlags, refusesGrowth: boolean) {
    this.#tree = tree;
    this.#parts = partsOf(opcode) ?? READS;
    this.#body = new Reader(body.bytes, body.offset, body.end);
    this.#flags = flags;
    this.#touched = refusesGrowth ? new Set() : undefined;
  }

  /** Returns undefined if the slice ends first. A malformed request passes, and gets its error when it is run. */
  advance(): ErrorCode | undefined {
    const { meter } = this.#tree;
    const body = this.#body;
    try {
      for (meter.beginSlice(); !meter.isSliceOver;) {
        const start = body.offset;
        const part = nextPart(this.#parts, request, body);
        if (part === undefined) return this.#growth > 0 ? ErrorCode.OutOfMemory : ErrorCode.Ok;
        if (!isOn(this.#flags, part) || !areOptionsOn(this.#flags, request)) return ErrorCode.Unimplemented;
        meter.addRequest(body.offset - start);
        if (this.#touched) this.#growth += this.#growthOf(part, this.#touched);
      }
      return undefined;
    } catch (error) {
      return ifMalformed(error, ErrorCode.Ok);
    }
  }

  *rest(): Steps {
    for (;;) {
      const error = this.advance();
      if (error !== undefined) return error;
      yield;
    }
  }

  #growthOf(part: Part, touched: Set<number>): number {
    if (part.growth === undefined) return 0;
    const tree = this.#tree;
    const node = tree.find(request.bytes, request.pathStart, request.pathEnd);
    const growth = part.growth(tree, request, node);
    // The same bytes cannot be given back twice.
    const counted = touched.has(node) ? Math.max(growth, part.growth(tree, request, NONE)) : growth;
    touched.add(node);
    return counted;
  }
}

function grows(tree: Tree, opcode: number, body: Reader): boolean {
  const operation = WRITES.get(opcode);
  if (operation?.growth === undefined) return false;
  try {
    lookahead.reset(body.bytes, body.offset, body.end);
    operation.decode(request.readPath(opcode, lookahead), lookahead);
    return operation.growth(tree, request, tree.find(request.bytes, request.pathStart, request.pathEnd)) > 0;
  } catch (error) {
    return ifMalformed(error, false);
  }
}

export function screen(tree: Tree, opcode: number, body: Reader, flags: FeatureFlags, refusesGrowth: boolean): Outcome {
  if (!refusesGrowth && areAllOn(flags)) return ErrorCode.Ok;
  if (opcode === OpCode.SetWatches2) return flags.persistent_watches ? ErrorCode.Ok : ErrorCode.Unimplemented;
  if (opcode === OpCode.MultiRead && !flags.multi_read) return ErrorCode.Unimplemented;
  if (partsOf(opcode) !== undefined || opcode === OpCode.MultiRead) {
    const screening = new PartScreening(tree, opcode, body, flags, refusesGrowth);
    return screening.advance() ?? screening.rest();
  }
  if (!isOn(flags, READS.get(opcode) ?? WRITES.get(opcode))) return ErrorCode.Unimplemented;
  return refusesGrowth && grows(tree, opcode, body) ? ErrorCode.OutOfMemory : ErrorCode.Ok;
}
