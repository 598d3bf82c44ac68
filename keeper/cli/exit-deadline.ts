import { spawn } from "node:child_process";

/** Kills this process after the delay. Once our end of its pipe closes, it kills its own process group instead. */
const SCRIPT = '(sleep "$1" && kill -9 "$2") & read -r _; kill -9 0';

/**
 * Makes sure that this process is gone after `delayMs`. No timer of its own can do that: `process.exit` waits for every
 * thread of Node's pool, and so never returns while one is stuck on a hung disk or in a name lookup.
 */
export function killThisProcessAfter(delayMs: number): void {
  const args = ["-c", SCRIPT, "keeper-exit-deadline", (delayMs / 1000).toFixed(3), String(process.pid)];
  try {
    // `detached` gives the shell a process group of its own.
    spawn("/bin/sh", args, { stdio: ["pipe", "ignore", "ignore"], detached: true }).on("error", () => undefined);
  } catch {
    // With no memory left to start a shell, the exit goes ahead without a deadline.
  }
}
