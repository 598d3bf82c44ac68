import { mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { afterAll, beforeAll, expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { outputOf, startKeeper, startProgram, temporaryDir, waitUntil } from "../support/index.js";

const CHECKOUT = fileURLToPath(new URL("../..", import.meta.url));
// As in a user's shell: nothing that `npm run` exported about this checkout, and none of its tools on PATH.
const env = {
  ...Object.fromEntries(Object.keys(process.env).flatMap((name) => (name.startsWith("npm_") ? [[name]] : []))),
  PATH: process.env.PATH?.replace(/[^:]*node_modules\/\.bin:/g, ""),
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
  npm_config_engine_strict: "true",
};
const runIn = (cwd: string, ...command: string[]) => outputOf(command, { cwd, env, timeoutMs: 280_000 });

/** The working tree as a repository. */
let repository: string;

beforeAll(async () => {
  repository = mkdtempSync(join(tmpdir(), "keeper-repository-"));
  await runIn(CHECKOUT, process.execPath, "integration-tests/support/copy-checkout.js", repository);
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"];
  for (const step of [["init"], ["add", "."], ["commit", "-m", "Copy"]]) await runIn(repository, ...git, ...step);
});

afterAll(() => rmSync(repository, { recursive: true }));

async function freshClone(): Promise<string> {
  const clone = temporaryDir();
  await runIn(clone, "git", "clone", repository, ".");
  return clone;
}

async function expectToServe(command: string[], cwd: string): Promise<void> {
  const cluster = await startKeeper({ start: false });
  const [server] = cluster.servers;
  const httpPort = await cluster.ports.take();
  server.configure({ keeperServer: { http_control: { port: httpPort } } });
  const program = startProgram([...command, "--config", server.configFile], { cwd, env });
  try {
    await program.waitFor(/\S/, 170_000);
    await waitUntil("it serves", () => server.role());
    const client = await connect({ port: server.port });
    await client.create("/installed", "yes");
    expect(String((await client.getData("/installed")).data)).toBe("yes");
    await client.close();
    expect(await (await fetch(`http://${server.host}:${httpPort}/dashboard`)).text()).toMatch(/<!doctype html/i);
  } finally {
    expect(await program.kill("SIGTERM")).toMatchObject({ code: 0 });
  }
}

test("`npm start` serves in a fresh clone", async () => {
  await expectToServe(["npm", "start", "--silent", "--"], await freshClone());
});

test("the tarball packed in a fresh clone installs globally and serves", async () => {
  const [clone, prefix] = [await freshClone(), temporaryDir()];
  await runIn(clone, "npm", "pack", "--pack-destination", prefix);
  rmSync(clone, { recursive: true });
  const [tarball] = readdirSync(prefix);
  expect(await runIn(prefix, "tar", "-tf", tarball)).not.toMatch(/\.test\.|\/testing\//);

  await runIn(prefix, "npm", "install", "--global", "--prefix", prefix, `./${tarball}`);
  await expectToServe([join(prefix, "bin", "keeper")], prefix);
});

test("a git URL installs the command and the typed library into a project", { tags: ["slow"] }, async () => {
  const project = temporaryDir();
  writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module" }));
  await runIn(project, "npm", "install", `git+${pathToFileURL(repository)}`);
  await expectToServe([join(project, "node_modules", ".bin", "keeper")], project);

  const source = `
    import * as library from "znode-keeper";
    import * as clientLibrary from "znode-keeper/client";
    await using cluster: library.Cluster = await library.startCluster({ servers: 1, data: { "/a": "typed" } });
    await using client: clientLibrary.Client = await clientLibrary.connect(cluster.connectString);
    console.log(...Object.keys(library), ...Object.keys(clientLibrary), (await client.get("/a")).data.toString("utf8"));`;
  writeFileSync(join(project, "use.ts"), source);
  const compiler = join(CHECKOUT, "node_modules", "typescript", "bin", "tsc");
  const flags = ["--target", "es2022", "--typeRoots", join(CHECKOUT, "node_modules", "@types"), "--types", "node"];
  await runIn(
    project,
    process.execPath,
    compiler,
    "--strict",
    "--skipDefaultLibCheck",
    "--module",
    "nodenext",
    ...flags,
    "use.ts",
  );
  expect(await runIn(project, process.execPath, "use.js")).toBe("startCluster KeeperError connect typed\n");
});

test("a git URL that is installed globally fails, and says what to do instead", async () => {
  const prefix = temporaryDir();
  const installing = runIn(
    prefix,
    "npm",
    "install",
    "--global",
    "--prefix",
    prefix,
    `git+${pathToFileURL(repository)}`,
  );
  await expect(installing).rejects.toThrow('Run: npm install --global "$(npm pack --silent URL)"');
});
