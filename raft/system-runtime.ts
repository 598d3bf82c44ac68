import { randomBytes } from "node:crypto";
import { performance } from "node:perf_hooks";
import type { Runtime } from "./ports.js";

/** Node runs a timer with a longer delay at once. */
const MAX_DELAY_MS = 2 ** 31 - 1;

export const systemRuntime: Runtime = {
  monotonicMs: () => performance.now(),
  wallMs: () => Date.now(),
  after(delayMs, action) {
    const timeout = setTimeout(action, Math.min(Math.max(0, Math.ceil(delayMs)), MAX_DELAY_MS));
    return { cancel: () => clearTimeout(timeout) };
  },
  endOfTurn: (action) => void setImmediate(action),
  random: () => Math.random(),
  randomBytes: (count) => randomBytes(count),
};
