/**
 * A connection is alive for as long as something arrives on it. A ping cannot tell that: on a slow link it waits behind
 * the data that was sent before it, and times out although bytes flow.
 */

/** Each end writes at least this often, if only an empty frame. */
export const KEEP_ALIVE_MS = 1000;
/** Counted in checks, not in time, so that a pause of this process is not taken for the other end's silence. */
const SILENT_CHECKS = 5;

/** Calls `onSilent` once `received`, a running total, has stood still for 5 s. Returns the way to stop watching. */
export function watchSilence(received: () => number, onSilent: () => void): () => void {
  let last = received();
  let silentChecks = 0;
  const timer = setInterval(() => {
    const now = received();
    silentChecks = now === last ? silentChecks + 1 : 0;
    last = now;
    if (silentChecks === SILENT_CHECKS) onSilent();
  }, KEEP_ALIVE_MS);
  return () => clearInterval(timer);
}
