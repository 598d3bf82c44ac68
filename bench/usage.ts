/** What a server process costs, from Linux's /proc. */
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import type { LocalServer } from "../keeper/tools/cluster/local-server.js";

const MIB = 2 ** 20;
/** USER_HZ, which is 100 on every Linux. */
const MS_PER_CLOCK_TICK = 10;

const proc = (server: LocalServer, file: string): string => readFileSync(`/proc/${server.pid}/${file}`, "utf8");

function field(server: LocalServer, file: string, name: string): number {
  const match = new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(proc(server, file));
  if (!match) throw new Error(`/proc/${server.pid}/${file} has no ${name}`);
  return Number(match[1]);
}

export const residentMiB = (server: LocalServer): number => (field(server, "status", "VmRSS") * 1024) / MIB;

export const peakResidentMiB = (server: LocalServer): number => (field(server, "status", "VmHWM") * 1024) / MIB;

export const bytesWritten = (server: LocalServer): number => field(server, "io", "write_bytes");

export function cpuMs(server: LocalServer): number {
  const afterName = proc(server, "stat").split(") ")[1].split(" ");
  const [userTicks, systemTicks] = afterName.slice(11, 13).map(Number);
  return (userTicks + systemTicks) * MS_PER_CLOCK_TICK;
}

export function diskMiB({ dir }: LocalServer): number {
  const files = readdirSync(dir, { recursive: true, encoding: "utf8" });
  return files.reduce((sum, file) => sum + (statSync(join(dir, file), { throwIfNoEntry: false })?.size ?? 0), 0) / MIB;
}
