import { Argument, Command } from "commander";
import { loadSearch } from "./bundled.js";
import { type Configuration, CONFIGURATIONS } from "./configurations.js";

function describe({
  name,
  files,
  releases,
  start,
  bounds,
  upsets,
  repeats = 0,
  losesGreetings,
}: Configuration): string {
  const order = upsets === Infinity ? "every order" : `upsets of the order: ${upsets}`;
  return [
    name,
    `  files:  ${files.join(" ")}${releases ? `; releases: ${JSON.stringify(releases)}` : ""}`,
    `  start:  ${start.join(", ") || "all empty"}`,
    `  bounds: ${Object.entries(bounds)
      .map(([group, most]) => `${most} of (${group})`)
      .join(", ")}`,
    `          ${order}; repeated messages: ${repeats}${losesGreetings ? "; greetings are lost" : ""}`,
  ].join("\n");
}

function cpuSeconds(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1e6;
}

const names = new Command("npm run search --")
  .description("Tries all that can happen to a few Raft cores within small bounds, and checks every state.")
  .addArgument(new Argument("[names...]", "the configurations, or all").choices(CONFIGURATIONS.map(({ name }) => name)))
  .parse().args;

const explore = await loadSearch();
let total = 0;
for (const configuration of CONFIGURATIONS.filter(({ name }) => names.length === 0 || names.includes(name))) {
  console.log(describe(configuration));
  const startedAt = cpuSeconds();
  const { states, serverStates, isComplete, finding } = await explore(configuration);
  total += states;
  const seconds = (cpuSeconds() - startedAt).toFixed(1);
  console.log(`  ${states} states of the cluster, ${serverStates} of single servers, ${seconds} s of CPU`);
  if (isComplete) continue;
  console.log([...(finding?.trace ?? []), `FAILED: ${finding?.message ?? "too many states"}`].join("\n"));
  process.exitCode = 1;
}
console.log(
  `${total} states in ${cpuSeconds().toFixed(0)} s of CPU: ${process.exitCode ? "FAILED" : "no rule broken"}`,
);
