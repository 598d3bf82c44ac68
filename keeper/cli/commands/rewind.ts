import { createInterface } from "node:readline";
import { Command } from "commander";
import { formatZxid } from "../../protocol/zxid.js";
import { describePoint, type Point } from "../../tools/archive/point.js";
import { applyRewind, planRewind, requireOneRequest } from "../../tools/history/rewind.js";
import { formatPlan } from "../../tools/history/text.js";
import { Timeline } from "../../tools/history/timeline.js";
import { startProgress } from "../../tools/progress.js";
import { printableText } from "../../tools/shell/text.js";
import { configOfSubtreeCommand, POINT_HELP, pointOption, printer } from "../subtree-options.js";
import { remarksTo, withSubtreeArguments } from "../subtree-options.js";

async function isConfirmed(question: string): Promise<boolean> {
  process.stderr.write(`${question} [y/N] `);
  const lines = createInterface({ input: process.stdin, terminal: false });
  try {
    for await (const line of lines) return /^y(es)?$/i.test(line.trim());
    return false;
  } finally {
    lines.close();
    process.stdin.destroy();
  }
}

async function rewind(command: Command, path: string): Promise<void> {
  const { to, yes } = command.opts<{ to: Point; yes?: boolean }>();
  const config = configOfSubtreeCommand(command);
  const print = printer(1);
  const progress = startProgress("Reading the history");
  const remarks = remarksTo(progress);
  const plan = await Timeline.open(config, remarks)
    .then((timeline) => {
      if (timeline.reaches(to)) remarks.warn(`${timeline.describeReach()}.`);
      return planRewind(timeline, path, to);
    })
    .finally(() => progress.finish());
  requireOneRequest(plan, config);

  const goal = printableText(`${path} to ${describePoint(to)}`);
  await print(formatPlan(plan));
  if (plan.steps.length === 0) return print(`Rewinding ${goal} would change nothing.\n`);
  if (!yes && !(await isConfirmed(`Rewind ${goal}?`))) throw new Error("Not confirmed, so nothing was changed");
  const zxid = await applyRewind(config, path, plan);
  await print(`Rewound ${goal}, at zxid ${formatZxid(zxid)}. A rewind to ${formatZxid(zxid - 1)} undoes this.\n`);
}

export function defineCommand(): Command {
  const command = new Command("rewind")
    .description("Put a subtree back as it was, in one write. Run it beside a running server, as its user")
    .requiredOption("--to <when>", POINT_HELP, pointOption)
    .option("-y, --yes", "do not ask");
  return withSubtreeArguments(command).action((path: string) =>
    rewind(command, path).catch((cause: unknown) => {
      throw new Error(printableText((cause as Error).message), { cause });
    }),
  );
}
