import { loadConfig } from "../../config/load.js";
import { formatZxid } from "../../protocol/zxid.js";
import { startProgress } from "../../tools/progress.js";
import { DEFAULT_MAX_BUFFER } from "../../tools/way-back/limits.js";
import { convertToZooKeeper } from "../../tools/way-back/to-zookeeper.js";

export async function runToZooKeeper(
  file: string,
  outputFolder: string,
  maxBuffer = DEFAULT_MAX_BUFFER,
): Promise<void> {
  const { config } = loadConfig({ file, overrides: [], env: process.env });
  const progress = startProgress("Converting");
  const { folder, zxid, znodes, sessions, notes } = await convertToZooKeeper(config, {
    outputFolder,
    maxBuffer,
    onProgress: progress.update,
  }).finally(() => progress.finish());
  for (const note of notes) console.error(`note: ${note}`);
  console.log(`Wrote ${folder} at zxid ${formatZxid(zxid)}\nZnodes: ${znodes}. Sessions: ${sessions}.`);
}
