import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import type { Logger } from "../../../raft/ports.js";
import type { State } from "../../state/contract.js";

const CHECK_INTERVAL_MS = 100;
const COLLECT_INTERVAL_MS = 2000;
const MIB = 1024 * 1024;
/** For what is neither heap nor buffer: the runtime's code, LevelDB and the allocator's waste. */
const OVERHEAD_BYTES = 96 * MIB;
/** A server right at its limit would otherwise change its mind, and log that, at every check. */
const MIN_REFUSAL_MS = 1000;

interface WatchedServer {
  readonly state: State;
  shortOfMemory: boolean;
}

/** Keeps `replica.shortOfMemory` true while the process is above its soft limit. Returns how to stop. */
export function watchMemory(replica: WatchedServer, limitBytes: () => number, logger: Logger): () => void {
  // The tree keeps the space of deleted nodes for new ones, so that space is as good as free.
  const usedBytes = (): number => heldBytes() - replica.state.counts().reusableBytes;
  let collectedAtMs = -Infinity;
  let changedAtMs = -Infinity;
  const check = (): void => {
    if (replica.shortOfMemory && performance.now() - changedAtMs < MIN_REFUSAL_MS) return;
    let used = usedBytes();
    if (used > limitBytes() && performance.now() - collectedAtMs > COLLECT_INTERVAL_MS) {
      collectGarbage();
      collectedAtMs = performance.now();
      used = usedBytes();
    }
    const short = used > limitBytes();
    if (short === replica.shortOfMemory) return;
    replica.shortOfMemory = short;
    changedAtMs = performance.now();
    const usage = `${Math.round(used / MIB)} MiB in use, max_memory_usage_soft_limit ${Math.round(limitBytes() / MIB)} MiB`;
    if (short) logger.warn(`Refusing writes that grow the data: ${usage}`);
    else logger.info(`Accepting all writes again: ${usage}`);
  };
  const timer = setInterval(check, CHECK_INTERVAL_MS);
  check();
  return () => clearInterval(timer);
}

/** The allocator keeps freed buffers for reuse, so the resident size alone would not fall when data is deleted. */
function heldBytes(): number {
  const { rss, heapTotal, external } = process.memoryUsage();
  return Math.min(rss, heapTotal + external + OVERHEAD_BYTES);
}

let collector: (() => void) | undefined;

/** A server that refuses writes allocates too little to start a collection, and would stay above the limit. */
function collectGarbage(): void {
  if (collector === undefined) {
    setFlagsFromString("--expose-gc");
    collector = runInNewContext("gc") as () => void;
  }
  collector();
}
