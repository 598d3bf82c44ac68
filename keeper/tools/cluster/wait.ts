import { setTimeout as sleep } from "node:timers/promises";

const DEFAULT_TIMEOUT_MS = 45_000;
const POLL_INTERVAL_MS = 25;

type Falsy = undefined | null | false | 0 | "";

/** Polls until `check` gives a truthy value, and returns it. An exception from `check` ends the wait. */
export async function waitUntil<T>(
  what: string,
  check: () => T | Falsy | Promise<T | Falsy>,
  timeoutMs = DEFAULT_TIMEOUT_MS,
): Promise<T> {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    const value = await check();
    if (value) return value;
    if (performance.now() > deadline) throw new Error(`timed out after ${timeoutMs} ms waiting until ${what}`);
    await sleep(POLL_INTERVAL_MS);
  }
}
