import { ErrorCode, OpCode } from "../../../protocol/codes.js";
import { requestKind } from "../../../state/index.js";
import type { Requester } from "../../connections/host.js";
import { Handling, type Request } from "../../sessions/request.js";
import { visitPaths } from "../request-paths.js";
import { addCounts, type Counts, noCounts, ranked } from "./ranking.js";
import type { Rates } from "./shapes.js";

export const MAX_DEPTH = 8;
export const MAX_PATH_BYTES = 256;
/** Of sessions, and likewise of paths. */
export const MAX_ROWS = 2048;
const ROWS_KEPT_BY_EACH_MEASURE = 256;
const MULTI_PARTS_COUNTED = 16;
/** After this many samples, half as many requests are sampled as before. */
const SAMPLES_PER_STRIDE = 1000;
/** A few such requests can be most of the bytes, so none is left to chance. */
const LARGE_BYTES = 64 * 1024;
/** A request's length, xid and opcode, and its reply's length, xid, zxid and error. */
const HEADER_BYTES = 12 + 20;
const SLASH = 0x2f;

/** When it is full, it forgets all but the busiest rows. One that comes back starts again from nothing. */
class BusiestRows<Key, Row extends Counts> {
  readonly rows = new Map<Key, Row>();

  add(key: Key, counts: Rates, create: () => Row): void {
    let row = this.rows.get(key);
    if (row === undefined) {
      if (this.rows.size >= MAX_ROWS) this.#makeRoom();
      this.rows.set(key, (row = create()));
    }
    addCounts(row, counts);
  }

  #makeRoom(): void {
    const busiest = (by: keyof Rates): Row[] => ranked(this.rows.values(), by).slice(0, ROWS_KEPT_BY_EACH_MEASURE);
    const kept = new Set([...busiest("writes"), ...busiest("reads"), ...busiest("bytes")]);
    for (const [key, row] of this.rows) if (!kept.has(row)) this.rows.delete(key);
  }
}

/** `/a` and `/a/b` for `/a/b`. The root stands for requests to itself alone, since all else is below it. */
function addSubtrees(subtrees: Set<string>, path: Buffer): void {
  if (path[0] !== SLASH) return;
  const head = path.subarray(0, MAX_PATH_BYTES + 1);
  for (let depth = 1, end = 0; depth <= MAX_DEPTH && end < path.length; depth++) {
    const slash = head.indexOf(SLASH, end + 1);
    end = slash < 0 ? path.length : slash;
    if (end > MAX_PATH_BYTES) return;
    subtrees.add(head.toString("utf8", 0, end));
  }
}

/**
 * The requests that one server answers in one stretch of time. The total is exact. Sessions and paths are counted
 * exactly at first and then from ever fewer samples, so the work grows only with the logarithm of the load.
 */
export class TrafficWindow {
  readonly total = noCounts();
  readonly sessions = new BusiestRows<bigint, Counts & { readonly id: bigint; readonly address: string }>();
  readonly subtrees = new BusiestRows<string, Counts & { readonly path: string }>();
  readonly #random: () => number;
  /** The mean distance between samples, and so the number of requests that each stands for. */
  #stride = 1;
  #untilSample = 1;
  #samples = 0;

  constructor(random: () => number) {
    this.#random = random;
  }

  count(from: Requester, request: Request, error: ErrorCode, replyBytes: number): void {
    const { handling, opcode } = request;
    if (opcode === OpCode.Ping) return;
    const isWrite = handling === Handling.Write || (handling === Handling.Settled && requestKind(opcode) === "write");
    const bytes = HEADER_BYTES + request.end - request.start + (error === ErrorCode.Ok ? replyBytes : 0);
    if (isWrite) this.total.writes++;
    else this.total.reads++;
    this.total.bytes += bytes;
    if (bytes >= LARGE_BYTES) this.#record(from, request, isWrite, bytes, 1);
    else if (--this.#untilSample === 0) {
      this.#record(from, request, isWrite, bytes, this.#stride);
      if (++this.#samples % SAMPLES_PER_STRIDE === 0) this.#stride *= 2;
      // A fixed distance would always miss some step of a client that works in a cycle.
      this.#untilSample = 1 + Math.floor(this.#random() * (2 * this.#stride - 1));
    }
  }

  #record(
    { session: { id }, socket }: Requester,
    request: Request,
    isWrite: boolean,
    bytes: number,
    weight: number,
  ): void {
    const counts = { writes: isWrite ? weight : 0, reads: isWrite ? 0 : weight, bytes: bytes * weight };
    this.sessions.add(id, counts, () => ({ writes: 0, reads: 0, bytes: 0, id, address: socket.remote }));
    const subtrees = new Set<string>();
    visitPaths(request, MULTI_PARTS_COUNTED, (path) => addSubtrees(subtrees, path));
    for (const path of subtrees) this.subtrees.add(path, counts, () => ({ writes: 0, reads: 0, bytes: 0, path }));
  }
}
