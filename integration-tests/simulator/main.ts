import { setImmediate as nextTurn } from "node:timers/promises";
import { Command, InvalidArgumentError, Option } from "commander";
import { simulate } from "./simulate.js";
import { Survey } from "./survey.js";
import { Violation } from "./world/world.js";

const HIGHEST_SEED = 2 ** 32 - 1;

function parseSeed(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= HIGHEST_SEED) return Number(text);
  throw new InvalidArgumentError(`A seed is a whole number from 0 to ${HIGHEST_SEED}.`);
}

function parseRange(text: string): [number, number] {
  const ends = text.split("..").map(parseSeed);
  if (ends.length !== 2 || ends[0] > ends[1]) throw new InvalidArgumentError("Give a range such as 1..1000.");
  return [ends[0], ends[1]];
}

function explain(failure: Error): string {
  return failure instanceof Violation ? failure.message : (failure.stack ?? failure.message);
}

async function replay(seed: number): Promise<boolean> {
  const { failure, steps } = await simulate(seed, (line) => console.log(line));
  console.log(
    failure ? `Seed ${seed} FAILED at step ${steps}: ${explain(failure)}` : `Seed ${seed} passed in ${steps} steps`,
  );
  return failure === undefined;
}

async function sweep([first, last]: [number, number], maxFailures: number): Promise<boolean> {
  const survey = new Survey();
  const startedAtMs = performance.now();
  for (let seed = first; seed <= last && survey.failures < maxFailures; seed++) {
    const outcome = await simulate(seed);
    survey.add(outcome);
    if (outcome.failure) console.log(`Seed ${seed} FAILED: ${explain(outcome.failure)}`);
    if (process.stderr.isTTY && seed % 100 === 0) process.stderr.write(`seed ${seed}\r`);
    // A run never leaves the queue of microtasks, so only here can Node see to its own affairs.
    await nextTurn();
  }
  const { user, system } = process.cpuUsage();
  const [seconds, cpuSeconds] = [(performance.now() - startedAtMs) / 1000, (user + system) / 1e6];
  console.log(survey.table());
  console.log(
    `${survey.seeds} seeds, ${survey.failures} failed; ${survey.steps} steps and ` +
      `${(survey.simulatedMs / 3_600_000).toFixed(1)} simulated hours in ${seconds.toFixed(0)} s (${cpuSeconds.toFixed(0)} s of CPU)`,
  );
  if (survey.failures > 0) console.log("To replay one with its trace: npm run simulate -- --seed N");
  return survey.failures === 0;
}

const options = new Command("npm run simulate --")
  .description("Runs clusters on a fake clock, network and disk, and checks them.")
  .addOption(new Option("--seed <n>", "replay one seed with its trace").argParser(parseSeed).conflicts("seeds"))
  .addOption(new Option("--seeds <a..b>", "run a range of seeds").argParser(parseRange).default([1, 1000], "1..1000"))
  .option("--bail", "stop at the first seed that fails")
  .parse()
  .opts<{ seed?: number; seeds: [number, number]; bail?: boolean }>();

const passed = await (options.seed === undefined
  ? sweep(options.seeds, options.bail ? 1 : Infinity)
  : replay(options.seed));
process.exitCode = passed ? 0 : 1;
