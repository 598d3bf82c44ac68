import { fork } from "node:child_process";
import { once } from "node:events";
import type { Row } from "../keeper/tools/bench/report.js";
import type { LocalServer } from "../keeper/tools/cluster/local-server.js";
import { peakResidentMiB } from "./usage.js";

/** Runs `work` while another process pings the server, and adds the wait and the memory to its figures. */
export async function measured(server: LocalServer, work: () => Promise<Row>): Promise<Row[]> {
  const pinger = fork(new URL("pinger.ts", import.meta.url), [String(server.port), String(server.pid)]);
  const failed = once(pinger, "exit").then(() =>
    Promise.reject(new Error(`The pings failed:\n${server.lastOutput()}`)),
  );
  const message = async (): Promise<unknown> => (await Promise.race([once(pinger, "message"), failed]))[0];
  try {
    await message();
    const figures = await work();
    pinger.send("stop");
    return [{ ...figures, "wait ms": Number(await message()), "peak resident MiB": peakResidentMiB(server) }];
  } finally {
    pinger.kill();
  }
}
