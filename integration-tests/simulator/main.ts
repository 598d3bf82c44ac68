import { isMainThread, workerData } from "node:worker_threads";
import { Command, InvalidArgumentError, Option } from "commander";
import { simulate } from "./simulate.js";
import { Survey } from "./survey.js";
import { explain, type Job, sweep, work } from "./sweep.js";

const HIGHEST_SEED = 2 ** 32 - 1;
const MAX_WORKERS = 256;

function parseSeed(text: string): number {
  if (/^\d+$/.test(text) && Number(text) <= HIGHEST_SEED) return Number(text);
  throw new InvalidArgumentError(`A seed is a whole number from 0 to ${HIGHEST_SEED}.`);
}

function parseRange(text: string): [number, number] {
  const ends = text.split("..").map(parseSeed);
  if (ends.length !== 2 || ends[0] > ends[1]) throw new InvalidArgumentError("Give a range such as 1..1000.");
  return [ends[0], ends[1]];
}

function parseWorkers(text: string): number {
  if (/^\d+$/.test(text) && Number(text) >= 1 && Number(text) <= MAX_WORKERS) return Number(text);
  throw new InvalidArgumentError(`Give a whole number from 1 to ${MAX_WORKERS}.`);
}

async function replay(seed: number): Promise<boolean> {
  const { failure, steps } = await simulate(seed, (line) => console.log(line));
  console.log(
    failure ? `Seed ${seed} FAILED at step ${steps}: ${explain(failure)}` : `Seed ${seed} passed in ${steps} steps`,
  );
  return failure === undefined;
}

async function runRange(range: [number, number], workers: number, bails: boolean): Promise<boolean> {
  const survey = new Survey();
  const startedAtMs = performance.now();
  await sweep(new URL(import.meta.url), range, workers, (result) => {
    survey.add(result);
    if (result.failure) console.log(`Seed ${result.seed} FAILED: ${result.failure}`);
    if (process.stderr.isTTY && survey.seeds % 100 === 0) process.stderr.write(`${survey.seeds} seeds\r`);
    if (survey.seeds % 5000 === 0) console.log(`${survey.seeds} seeds so far, ${survey.failures} failed`);
    return !bails || survey.failures === 0;
  });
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

async function main(): Promise<boolean> {
  const options = new Command("npm run simulate --")
    .description("Runs clusters on a fake clock, network and disk, and checks them.")
    .addOption(new Option("--seed <n>", "replay one seed with its trace").argParser(parseSeed).conflicts("seeds"))
    .addOption(new Option("--seeds <a..b>", "run a range of seeds").argParser(parseRange).default([1, 1000], "1..1000"))
    .option("--workers <n>", "run seeds in this many threads", parseWorkers, 1)
    .option("--bail", "stop at the first seed that fails")
    .parse()
    .opts<{ seed?: number; seeds: [number, number]; workers: number; bail?: boolean }>();

  return options.seed === undefined
    ? runRange(options.seeds, options.workers, options.bail === true)
    : replay(options.seed);
}

if (isMainThread) process.exitCode = (await main()) ? 0 : 1;
else await work(workerData as Job);
