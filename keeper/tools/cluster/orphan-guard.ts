import { spawn } from "node:child_process";

/**
 * Runs a command when this process ends, even by SIGKILL, unless the returned function was called first. A shell waits
 * on a pipe that only this process holds. Windows has no such shell, and ends children with their parent by itself.
 */
export function runIfOrphaned(...command: string[]): () => void {
  const guard = spawn("/bin/sh", ["-c", 'read -r _ || "$@"', "keeper-guard", ...command], {
    stdio: ["pipe", "ignore", "ignore"],
    detached: true,
  });
  guard.on("error", () => {}).unref();
  guard.stdin.on("error", () => {});
  return () => void guard.stdin.end("\n");
}
