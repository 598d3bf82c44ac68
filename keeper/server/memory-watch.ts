import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import type { Logger } from "../../raft/ports.js";
import type { Replica } from "./replica.js";

const CHECK_INTERVAL_MS = 100;
const COLLECT_INTERVAL_MS = 2000;
const MIB = 1024 * 1024;

/** Keeps `replica.shortOfMemory` true while the process is above its soft limit. Returns how to stop. */
export function watchMemory(replica: Replica, limitBytes: () => number, logger: Logger): () => void {
  // The tree keeps the space of deleted nodes for new ones, so that space is as good as free.
  const usedBytes = (): number => process.memoryUsage.rss() - replica.state.counts().reusableBytes;
  let collectedAtMs = -Infinity;
  const check = (): void => {
    if (usedBytes() > limitBytes() && performance.now() - collectedAtMs > COLLECT_INTERVAL_MS) {
      collectGarbage();
      collectedAtMs = performance.now();
    }
    const used = usedBytes();
    const short = used > limitBytes();
    if (short === replica.shortOfMemory) return;
    replica.shortOfMemory = short;
    const usage = `${Math.round(used / MIB)} MiB in use, max_memory_usage_soft_limit ${Math.round(limitBytes() / MIB)} MiB`;
    if (short) logger.warn(`Refusing writes that grow the data: ${usage}`);
    else logger.info(`Accepting all writes again: ${usage}`);
  };
  const timer = setInterval(check, CHECK_INTERVAL_MS);
  check();
  return () => clearInterval(timer);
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
