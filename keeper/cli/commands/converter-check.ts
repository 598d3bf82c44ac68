import { formatZxid } from "../../protocol/zxid.js";
import type { Reporter } from "../../tools/converter/history.js";
import { type Rehearsal, rehearse } from "../../tools/converter/rehearsal.js";
import { printableName } from "../../tools/shell/text.js";

const mebibytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20)} MiB`;

export async function checkTakeover(file: string, ignoreDigest: boolean, reporter: Reporter): Promise<string> {
  const report = await rehearse(file, process.env, ignoreDigest, reporter);
  if (report.obstacles.length > 0) process.exitCode = 1;
  return describe(report).map(printableName).join("\n");
}

function describe({ obstacles, differences, data }: Rehearsal): string[] {
  const list = (title: string, items: string[]): string[] =>
    items.length === 0 ? [] : [title, ...items.map((item) => `- ${item}`), ""];
  const peakBytes = process.resourceUsage().maxRSS * 1024;
  const figures = data && [
    `Znodes: ${data.znodes}. Sessions: ${data.sessions}. Last zxid: ${formatZxid(data.zxid)}.`,
    `Memory: the tree takes ${mebibytes(data.treeBytes)}, so allow a server ${mebibytes(data.neededBytes)}.`,
    `Converting took ${mebibytes(peakBytes)} at its peak. With --take-over, that comes on top of ZooKeeper's.`,
  ];
  return [
    ...list("Obstacles:", obstacles),
    ...list("Differences:", differences),
    ...(figures ?? []),
    obstacles.length === 0 ? "Keeper can take over on this host." : "Keeper is not ready to take over on this host.",
  ];
}
