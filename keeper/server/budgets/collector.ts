/** Garbage collections that the server starts itself. */
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";

type Collector = (options?: { type: "minor" }) => void;

let loaded: Collector | undefined;

function collector(): Collector {
  if (loaded === undefined) {
    setFlagsFromString("--expose-gc");
    // Dead buffers are then gone when a collection returns, so a reading tells what is left.
    setFlagsFromString("--no-concurrent-array-buffer-sweeping");
    loaded = runInNewContext("gc") as Collector;
  }
  return loaded;
}

/** Pauses for a time that follows the heap. */
export function collectGarbage(): void {
  collector()();
}

/** Pauses for a time that follows the requests under way. */
export function collectYoungGarbage(): void {
  collector()({ type: "minor" });
}
