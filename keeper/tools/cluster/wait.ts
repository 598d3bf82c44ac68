import { setTimeout as sleep } from "node:timers/promises";

const DEFAULT_TIMEOUT_MS = 45_000;
const MIN_PAUSE_MS = 25;
const MAX_PAUSE_MS = 100;

type Falsy = undefined | null | false | 0 | "";

/** Polls until `check` gives a truthy value, and returns it. An exception from `check` ends the wait. */
export async function waitUntil<T>(
  what: string,
  check: () => T | Falsy | Promise<T | Falsy>,
  timeoutMs = DEFAULT_TIMEOUT_MS,
): Promise<T> {
  const startedAtMs = performance.now();
  for (;;) {
    const value = await check();
    if (value) return value;
    const waitedMs = performance.now() - startedAtMs;
    if (waitedMs > timeoutMs) throw new Error(`timed out after ${timeoutMs} ms waiting until ${what}`);
    // Each check may cost the servers a connection, so a long wait asks less often.
    await sleep(Math.min(MAX_PAUSE_MS, Math.max(MIN_PAUSE_MS, waitedMs / 10)));
  }
}
