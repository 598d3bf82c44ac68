// The previous release, built from git history, for the tests of upgrading and of going back.
import { existsSync, mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { outputOf, QUICK_START_ENV, run } from "./run.js";

const COMMIT = "14c8074d5a7122b8f873f17fd363cc2455c365fc";
const ROOT = join(import.meta.dirname, "../..");
/** Below `node_modules`, so that Node finds this checkout's packages from it and `npm ci` clears it. */
const FOLDER = join(ROOT, "node_modules/.cache/keeper-releases", COMMIT);

/** Its built `keeper/`. These three need `buildPreviousRelease`. */
export const PREVIOUS_BUILD = join(FOLDER, "dist/keeper");
export const PREVIOUS_PROGRAM = join(PREVIOUS_BUILD, "cli/main.js");
export const previousTool = (...args: string[]): Promise<string> =>
  outputOf([process.execPath, PREVIOUS_PROGRAM, ...args], { env: QUICK_START_ENV });

function hasPackagesFor(checkout: string): boolean {
  const [own, other] = [ROOT, checkout].map((dir) => JSON.parse(readFileSync(join(dir, "package.json"), "utf8")));
  const installed = { ...own.dependencies, ...own.devDependencies };
  return Object.entries(other.dependencies).every(([name, range]) => installed[name] === range);
}

export async function buildPreviousRelease(): Promise<void> {
  if (existsSync(FOLDER)) return;
  const { code, stderr } = await run(["git", "cat-file", "-e", `${COMMIT}^{commit}`], { cwd: ROOT });
  if (code !== 0) {
    throw new Error(`These tests build commit ${COMMIT}. In a shallow clone, run: git fetch --unshallow\n${stderr}`);
  }
  mkdirSync(join(FOLDER, ".."), { recursive: true });
  const checkout = mkdtempSync(`${FOLDER}.tmp-`);
  try {
    await outputOf(["git", "archive", "--output", join(checkout, "source.tar"), COMMIT], { cwd: ROOT });
    await outputOf(["tar", "-xf", "source.tar"], { cwd: checkout });
    // Without the link, its build script installs packages of its own.
    const link = hasPackagesFor(checkout) ? join(checkout, "node_modules") : undefined;
    if (link) symlinkSync(join(ROOT, "node_modules"), link);
    await outputOf([process.execPath, "scripts/build.js", "--installed"], { cwd: checkout });
    if (link) rmSync(link);
    // Another test file may have been quicker.
    if (!existsSync(FOLDER)) renameSync(checkout, FOLDER);
  } finally {
    rmSync(checkout, { recursive: true, force: true });
  }
}
