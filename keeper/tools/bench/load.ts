/** Each connection keeps a fixed number of requests in flight, or sends them at random at a fixed rate. */
import { createHistogram } from "node:perf_hooks";
import { type Client, errorName, type OnReply, type Request } from "../../client/index.js";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import type { Reader } from "../../protocol/reader.js";

const PROGRESS_INTERVAL_MS = 250;
const FAILED_PART = -1;
/** In a multi's reply, a failed part has a `done` flag and an error code here, and then the code again. */
const FAILED_PART_HEADER_BYTES = 5;

/** One connection's next request. */
export type Source = () => Request;

export interface LoadPlan {
  readonly depth: number;
  /** Requests a second over all connections. Without it, each reply releases the next request. */
  readonly rate?: number;
  /** The load ends after this long, or after `count` requests, or when `signal` says so. */
  readonly seconds?: number;
  readonly count?: number;
  readonly signal?: AbortSignal;
  readonly onProgress?: (requests: number, seconds: number) => void;
  readonly onSuccess?: (atMs: number) => void;
}

export interface Measurement {
  /** From the first request to the last reply. */
  readonly seconds: number;
  /** The requests that succeeded. Failed ones count neither in the rate nor in the latencies. */
  readonly requests: number;
  readonly perSecond: number;
  readonly latencyMs: Readonly<Record<"p50" | "p90" | "p99" | "p999" | "max", number>>;
  readonly errors: Readonly<Record<string, number>>;
}

/** A transaction that was rolled back has no error in its header. */
function errorInMulti(reply: Reader): number {
  while (reply.int() === FAILED_PART && reply.remaining > FAILED_PART_HEADER_BYTES) {
    reply.skip(FAILED_PART_HEADER_BYTES);
    const error = reply.int();
    if (error !== ErrorCode.Ok) return error;
  }
  return ErrorCode.Ok;
}

export async function runLoad(
  clients: readonly Client[],
  sources: readonly Source[],
  plan: LoadPlan,
): Promise<Measurement> {
  const { depth, rate, signal, onSuccess } = plan;
  // Exponential gaps are those of many clients that know nothing of each other.
  const drawGapMs = (): number => (rate ? (-Math.log(1 - Math.random()) * 1000 * clients.length) / rate : 0);
  const micros = createHistogram();
  let longestMicros = 0;
  const errors: Record<string, number> = {};
  const startedAt = performance.now();
  const endsAt = startedAt + (plan.seconds ?? Infinity) * 1000;
  let unsent = signal?.aborted ? 0 : (plan.count ?? Infinity);

  const drive = (client: Client, next: Source, done: () => void): void => {
    // Replies come in the order of the requests, so a ring buffer can hold each request and the time it was sent.
    const sentAt = new Float64Array(depth);
    const opcodes = new Int32Array(depth);
    let sent = 0;
    let answered = 0;
    let dueAt = startedAt + drawGapMs();
    let timer: NodeJS.Timeout | undefined;
    const refill = (now: number, wasFull = false): void => {
      clearTimeout(timer);
      for (; sent - answered < depth && unsent > 0 && now < endsAt && !client.closeReason; sent++, unsent--) {
        if (dueAt > now) {
          // It also wakes now and then, to notice an interruption.
          const waitMs = Math.min(dueAt - now, endsAt - now, PROGRESS_INTERVAL_MS);
          timer = setTimeout(() => refill(performance.now()), waitMs);
          return;
        }
        const request = next();
        // A wait for room is the server's doing, and counts. A late timer is this program's, and does not.
        sentAt[sent % depth] = rate && wasFull ? dueAt : now;
        opcodes[sent % depth] = request.opcode;
        dueAt += drawGapMs();
        client.submit(request, onReply);
      }
      if (sent === answered) done();
    };
    const onReply: OnReply = (headerError, reply) => {
      const now = performance.now();
      const wasFull = sent - answered === depth;
      const slot = answered++ % depth;
      const error = headerError === ErrorCode.Ok && opcodes[slot] === OpCode.Multi ? errorInMulti(reply) : headerError;
      if (error === ErrorCode.Ok) {
        const tookMicros = Math.ceil((now - sentAt[slot]) * 1000) || 1;
        micros.record(tookMicros);
        if (tookMicros > longestMicros) longestMicros = tookMicros;
        onSuccess?.(now);
      } else errors[errorName(error)] = (errors[errorName(error)] ?? 0) + 1;
      refill(now, wasFull);
    };
    if (client.closeReason) throw client.closeReason;
    refill(performance.now());
  };

  const elapsed = (): number => (performance.now() - startedAt) / 1000;
  const stop = (): void => void (unsent = 0);
  const ticker = setInterval(() => plan.onProgress?.(micros.count, elapsed()), PROGRESS_INTERVAL_MS);
  signal?.addEventListener("abort", stop);
  try {
    await Promise.all(clients.map((client, lane) => new Promise<void>((done) => drive(client, sources[lane], done))));
  } finally {
    stop();
    clearInterval(ticker);
    signal?.removeEventListener("abort", stop);
  }

  const seconds = elapsed();
  // The histogram answers with the top of a bucket, which can be above every measurement.
  const [p50, p90, p99, p999, max] = [50, 90, 99, 99.9, 100].map(
    (rank) => Math.min(micros.percentile(rank), longestMicros) / 1000,
  );
  return {
    seconds: Number(seconds.toFixed(3)),
    requests: micros.count,
    perSecond: Math.round(micros.count / seconds),
    latencyMs: { p50, p90, p99, p999, max },
    errors,
  };
}
