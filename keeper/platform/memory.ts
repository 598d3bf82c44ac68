import { totalmem } from "node:os";

/** The machine's memory, or the container's if that is less. */
export function availableMemoryBytes(): number {
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}
