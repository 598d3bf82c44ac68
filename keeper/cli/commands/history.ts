import { Command, InvalidArgumentError } from "commander";
import { formatZxid } from "../../protocol/zxid.js";
import { type ChangeFilter, listChanges } from "../../tools/history/changes.js";
import { formatChange } from "../../tools/history/text.js";
import { Timeline } from "../../tools/history/timeline.js";
import { type Progress, startProgress } from "../../tools/progress.js";
import { printableJson, printableName } from "../../tools/shell/text.js";
import { configOfSubtreeCommand, POINT_HELP, pointOption, printer } from "../subtree-options.js";
import { remarksTo, withSubtreeArguments } from "../subtree-options.js";

type Options = Omit<ChangeFilter, "path"> & { readonly json?: boolean };

function sessionId(text: string): bigint {
  if (/^(0x[\da-f]{1,16}|-?\d{1,19})$/i.test(text)) return BigInt.asIntN(64, BigInt(text));
  throw new InvalidArgumentError("Give a session id such as 0x1f, or a decimal one.");
}

async function printText(timeline: Timeline, filter: ChangeFilter, progress: Progress): Promise<void> {
  const print = printer(0);
  const { warn } = remarksTo(progress);
  warn(`${timeline.describeReach()}.`);
  let count = 0;
  for await (const changes of listChanges(timeline, filter)) {
    count += changes.length;
    progress.finish();
    await print(changes.map((change) => `${formatChange(change)}\n`).join(""));
  }
  if (count === 0) warn(`No such change at or below ${printableName(filter.path)} is known.`);
}

/** One object, written a change at a time because there may be millions. */
async function printJson(timeline: Timeline, filter: ChangeFilter, progress: Progress): Promise<void> {
  const print = printer(0);
  const { timeMs, zxid } = timeline.reach;
  const reach = { time: new Date(timeMs).toISOString(), zxid: formatZxid(zxid) };
  const heading = printableJson({ path: filter.path, reachesBackTo: reach, isCurrent: timeline.isCurrent });
  progress.finish();
  await print(`${heading.slice(0, -1)},"changes":[`);
  let separator = "\n";
  for await (const changes of listChanges(timeline, filter)) {
    progress.finish();
    await print(separator + changes.map(printableJson).join(",\n"));
    separator = ",\n";
  }
  await print("\n]}\n");
}

export function defineCommand(): Command {
  const command = new Command("history")
    .description("List the changes at and below a path, and who made them. Run it beside a running server, as its user")
    .option("--since <when>", `leave out what came before this: ${POINT_HELP}`, pointOption)
    .option("--session <id>", "list only this session's changes", sessionId)
    .option("--json", "print one JSON object");
  return withSubtreeArguments(command).action(async (path: string) => {
    const { json, since, session } = command.opts<Options>();
    const config = configOfSubtreeCommand(command);
    const progress = startProgress("Reading the history");
    const remarks = remarksTo(progress);
    try {
      const timeline = await Timeline.open(config, remarks);
      if (!timeline.isCurrent)
        remarks.warn("The server is out of touch with a quorum, and may lack the latest changes.");
      await (json ? printJson : printText)(timeline, { path, since, session }, progress);
    } finally {
      progress.finish();
    }
  });
}
