/** Runs a mistake's catcher on code that has the mistake. */
import { readFileSync } from "node:fs";
import { join, relative } from "node:path";
import { startVitest } from "vitest/node";
import { importBundle, loadSearch, type Rewrite, ROOT } from "../search/bundled.js";
import { CONFIGURATIONS } from "../search/configurations.js";
import type { simulate } from "../simulator/simulate.js";
import { type Mistake, NO_ASSERTIONS, plant, type Replacement } from "./mistake.js";

export interface Catch {
  /** A checker is outside the code under test. An error is that code's own, most often an assertion. */
  readonly by: "checker" | "error" | "test";
  readonly rule: string;
  readonly where: string;
  readonly trace?: readonly string[];
}

const ASSERTION = /Raft broke one of its own rules: (.*)/;

/** Throws if one no longer matches, even in a file that its catcher does not load. */
export function checkReplacements(replacements: readonly Replacement[]): void {
  for (const { path } of replacements) plant(replacements, path, readFileSync(join(ROOT, path), "utf8"));
}

export async function hunt({ replacements, catcher }: Mistake, asserts: boolean): Promise<Catch | undefined> {
  const all = asserts ? replacements : [...replacements, NO_ASSERTIONS];
  checkReplacements(all);
  const rewrite: Rewrite = (path, source) => plant(all, path, source);
  if ("search" in catcher) return inSearch(rewrite, catcher.search, asserts);
  return "seeds" in catcher ? inSimulator(rewrite, catcher.seeds) : inTest(rewrite, catcher.file, catcher.test);
}

function byError(message: string, where: string): Catch {
  return { by: "error", rule: ASSERTION.exec(message)?.[1] ?? message.split("\n")[0], where };
}

async function inSearch(rewrite: Rewrite, name: string, asserts: boolean): Promise<Catch | undefined> {
  const explore = await loadSearch(rewrite);
  const configuration = CONFIGURATIONS.find((configuration) => configuration.name === name)!;
  const { finding, states } = await explore(configuration, { survivesErrors: !asserts });
  if (!finding) return undefined;
  const { rule, message, trace } = finding;
  const where = `search ${name}, state ${states}`;
  return { ...(rule === undefined ? byError(message, where) : { by: "checker", rule, where }), trace };
}

async function inSimulator(rewrite: Rewrite, [first, last]: readonly [number, number]): Promise<Catch | undefined> {
  const module = await importBundle<{ simulate: typeof simulate }>("integration-tests/simulator/simulate.ts", rewrite);
  for (let seed = first; seed <= last; seed++) {
    const { failure } = await module.simulate(seed);
    if (!failure) continue;
    const { rule, message } = failure as Error & { rule?: string };
    const where = `seed ${seed}`;
    return rule === undefined || rule === "no unexplained exit" || rule === "assertions hold"
      ? byError(message, where)
      : { by: "checker", rule, where };
  }
  return undefined;
}

async function inTest(rewrite: Rewrite, file: string, test: string): Promise<Catch | undefined> {
  const transform = (source: string, path: string): string => rewrite(relative(ROOT, path), source);
  const { exitCode } = process;
  const vitest = await startVitest(
    "test",
    [],
    {
      config: false,
      root: ROOT,
      include: [file],
      testNamePattern: test,
      watch: false,
      reporters: [{}],
      testTimeout: 60_000,
    },
    { plugins: [{ name: "plant", enforce: "pre", transform }] },
  );
  const [failed] = vitest.state.getTestModules().flatMap(({ children }) => [...children.allTests("failed")]);
  await vitest.close();
  // Vitest takes the failure that is wanted here for one of this process.
  process.exitCode = exitCode;
  return failed && { by: "test", rule: failed.name, where: file };
}
