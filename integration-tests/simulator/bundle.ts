import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import { build, type BuildOptions, type Plugin } from "esbuild";

/** The commit whose `raft/` the simulator runs beside today's. */
const LAST_RELEASE = "14c8074";
const ROOT = join(import.meta.dirname, "../..");
/** Inside `node_modules`, so that a bundle finds the packages that it imports. */
const CACHE = join(ROOT, "node_modules/.cache/simulator");
const OPTIONS: BuildOptions = { bundle: true, platform: "node", format: "esm", target: "node20", packages: "external" };

/**
 * Joins an entry point and its imports into one file, and returns that file's path. It runs faster than separate
 * modules, and can import `last-release`. Bundles that are in use at the same time need different names.
 */
export async function bundle(entryPoint: string, name: string, plugins: Plugin[] = []): Promise<string> {
  const outfile = join(CACHE, `${name}.mjs`);
  const alias = { "last-release": await bundleLastRelease() };
  await build({ ...OPTIONS, absWorkingDir: ROOT, entryPoints: [entryPoint], outfile, alias, plugins });
  return outfile;
}

async function bundleLastRelease(): Promise<string> {
  const path = join(CACHE, `release-${LAST_RELEASE}.mjs`);
  if (existsSync(path)) return path;
  mkdirSync(CACHE, { recursive: true });
  const folder = mkdtempSync(join(CACHE, "checkout-"));
  try {
    const archive = execFileSync("git", ["archive", LAST_RELEASE, "raft"], { cwd: ROOT, maxBuffer: Infinity });
    execFileSync("tar", ["-x", "-C", folder], { input: archive });
    const outfile = join(folder, "release.mjs");
    await build({ ...OPTIONS, entryPoints: [join(folder, "raft/start.ts")], outfile });
    renameSync(outfile, path);
  } finally {
    rmSync(folder, { recursive: true });
  }
  return path;
}
