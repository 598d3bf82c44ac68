/** From ClickHouse Keeper's files to the snapshot that a new cluster starts from. */
import { createHash } from "node:crypto";
import { writeSeed } from "../../backup/seed.js";
import { checkOutputFolder } from "../convert.js";
import type { Reporter } from "../history.js";
import { readClickHouseData, type ReadOptions } from "./data.js";

/** Returns a report for the operator. */
export async function convertClickHouse(
  options: ReadOptions,
  outputFolder: string,
  reporter: Reporter,
): Promise<string> {
  await checkOutputFolder(outputFolder);
  const data = await readClickHouseData(options, reporter);
  const state = data.state.finish(data.zxid);
  const { snapshot, last } = data.history;
  const seedId = createHash("sha256").update(`${last.term} ${last.index} ${state.digest} ${state.zxid}`).digest();
  const { path } = await writeSeed(outputFolder, state, seedId);
  const { znodes, sessions } = state.counts();
  return [
    `Read ${snapshot?.path ?? "no snapshot"} and ${data.replayed} later requests, up to term ${last.term}, index ${last.index}`,
    `Znodes: ${znodes}. Sessions: ${sessions}. ClickHouse Keeper's digest: ${data.digest}.`,
    `Snapshot serialized to path: ${path}`,
  ].join("\n");
}
