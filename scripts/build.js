// Installs and compiles whatever is missing or stale, so that every npm script works in a fresh clone.
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, readdirSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { fileURLToPath } from "node:url";

const SOURCE_FOLDERS = ["keeper", "raft", "snapshot", "fourletter"];
const ASSET = /\.(proto|html|css|js|svg)$/;
const TEST_CODE = /\.test\.ts$|[\\/]testing[\\/]/;
/** The files whose types a user of the library sees. */
const LIBRARY_API = [
  "keeper/index.ts",
  ...["api", "start-cluster"].map((name) => `keeper/tools/cluster/${name}.ts`),
  ...["index", "api", "error"].map((name) => `keeper/client/library/${name}.ts`),
  ...["stat", "reader"].map((name) => `keeper/protocol/${name}.ts`),
];
const ESBUILD_OPTIONS = { format: "esm", platform: "node", target: "node20" };
const PROGRAM = "dist/keeper/cli/main.js";
/** The same program with each module in a file of its own, for tests that replace a part of it. */
const UNBUNDLED_PROGRAM = "dist/keeper/cli/unbundled.js";
const BUNDLE_FOLDER = "dist/bundle";
const STAMP = "dist/.built";
const COMPILER = "node_modules/typescript/bin/tsc";

process.chdir(join(dirname(fileURLToPath(import.meta.url)), ".."));

const modifiedAt = (path) => (existsSync(path) ? statSync(path).mtimeMs : 0);
// Tool output goes to stderr, because stdout belongs to the command that follows the build.
const run = (command, args) => execFileSync(command, args, { stdio: ["ignore", 2, 2] });

// npm prepares a git URL with a second `npm install` that inherits --global. The two then write to one folder at once,
// and leave a link to a deleted clone. The variable is set only in that second install.
if (process.env._PACOTE_NO_PREPARE_ && process.env.npm_config_global === "true") {
  console.error('npm cannot install a git URL globally. Run: npm install --global "$(npm pack --silent URL)"');
  process.exit(1);
}

const lockChanged = modifiedAt("package-lock.json") > modifiedAt("node_modules/.package-lock.json");
if (!existsSync(COMPILER) || (lockChanged && !process.argv.includes("--installed"))) {
  // The flags undo what an outer `npm pack --dry-run` or `npm install --global .` leaves in the environment.
  const flags = ["--include=dev", "--ignore-scripts", "--no-audit", "--no-fund", "--no-global", "--no-dry-run"];
  run("npm", ["ci", ...flags]);
}

const withContents = (folder) => [
  folder,
  ...readdirSync(folder, { recursive: true }).map((name) => join(folder, name)),
];

/** The compiler leaves the output of a deleted source file in place, where `npm pack` would find it. */
function removeOrphans(sources) {
  const known = new Set(sources.map((path) => join("dist", path)));
  for (const path of SOURCE_FOLDERS.flatMap((folder) => withContents(join("dist", folder)))) {
    if (known.has(path) || known.has(path.replace(/\.(js|d\.ts)$/, ".ts"))) continue;
    rmSync(path, { recursive: true, force: true });
  }
}

/** Strips the types without checking them, which is the job of `npm run typecheck`. Each module stays a file of its own. */
async function compile(sources) {
  const { build } = await import("esbuild");
  const entryPoints = sources.filter((path) => path.endsWith(".ts") && !TEST_CODE.test(path));
  await build({ entryPoints, outdir: "dist", outbase: ".", ...ESBUILD_OPTIONS });
  if (![...LIBRARY_API, "tsconfig.json"].some((path) => modifiedAt(path) > modifiedAt("dist/keeper/index.d.ts")))
    return;
  const declare = ["--declaration", "--emitDeclarationOnly", "--noCheck", "--noResolve", "--lib", "es5"];
  run(process.execPath, [
    COMPILER,
    ...declare,
    "--module",
    "nodenext",
    "--rootDir",
    ".",
    "--outDir",
    "dist",
    ...LIBRARY_API,
  ]);
}

/** In the bundle, `import.meta.url` still names the module's own file, so that it finds what lies beside that. */
const keepModuleUrls = {
  name: "keep-module-urls",
  setup: (build) =>
    build.onLoad({ filter: /\.js$/ }, async ({ path }) => {
      const url = `new URL(${JSON.stringify(relative(BUNDLE_FOLDER, path))}, import.meta.url).href`;
      return { contents: (await readFile(path, "utf8")).replaceAll("import.meta.url", url) };
    }),
};

/**
 * Node takes as long to find and link hundreds of modules as a server needs for all the rest of its start, so the
 * `keeper` command runs from a bundle. What the source imports on demand is still loaded on demand.
 */
async function bundleProgram() {
  const { build } = await import("esbuild");
  cpSync(PROGRAM, UNBUNDLED_PROGRAM);
  rmSync(BUNDLE_FOLDER, { recursive: true, force: true });
  await build({
    entryPoints: [PROGRAM],
    outdir: BUNDLE_FOLDER,
    bundle: true,
    splitting: true,
    packages: "external",
    plugins: [keepModuleUrls],
    ...ESBUILD_OPTIONS,
  });
  writeFileSync(PROGRAM, '#!/usr/bin/env node\nimport "../../bundle/main.js";\n');
  chmodSync(PROGRAM, 0o755);
}

const sources = SOURCE_FOLDERS.flatMap(withContents);
if ([...sources, "tsconfig.json", "scripts/build.js"].some((path) => modifiedAt(path) > modifiedAt(STAMP))) {
  const startedAt = new Date();
  await compile(sources);
  for (const path of sources.filter((source) => ASSET.test(source))) cpSync(path, join("dist", path));
  removeOrphans(sources);
  await bundleProgram();
  writeFileSync(STAMP, "");
  // A file saved while the compiler ran must still count as newer.
  utimesSync(STAMP, startedAt, startedAt);
}
