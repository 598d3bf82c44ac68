/** A process that pings one server until it is told to stop, and then reports its longest wait. */
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "../keeper/client/index.js";

const [port, serverPid] = process.argv.slice(2);
const queuedMsOf = (pid: string): number => Number(readFileSync(`/proc/${pid}/schedstat`, "utf8").split(" ")[1]) / 1e6;
/** Time in which either process was ready to run and had no core is the machine's doing, not the server's. */
const clockMs = (): number => performance.now() - queuedMsOf("self") - queuedMsOf(serverPid);

const client = await connect({ port: Number(port), sessionTimeoutMs: 30_000 });
let stopped = false;
let longestMs = 0;
process.once("message", () => (stopped = true)).once("disconnect", () => process.exit());
process.send?.("ready");
while (!stopped) {
  const startedAtMs = clockMs();
  await client.ping();
  longestMs = Math.max(longestMs, clockMs() - startedAtMs);
  await sleep(5);
}
await client.close();
process.send?.(longestMs, () => process.disconnect());
