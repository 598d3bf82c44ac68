// Types the manual's shell commands into bash, with a real server in place of its made-up hosts and folders.
import { cpSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
import { connectForTest } from "../support/clients.js";
import { keeperCommand, outputOf, startKeeper, startProgram, temporaryDir } from "../support/index.js";
import { commandsOf, examplesOf, PAGES } from "../support/manual.js";
import { QUICK_START_ENV } from "../support/run.js";

const NOT_RUN = {
  "changes the machine": /^(sudo|micromamba|systemctl|useradd|install|editor) |^deploy=|config \/etc\/keeper\//,
  "needs a Kubernetes cluster": /^kubectl /,
  "installs the package or runs a suite": /(^| )(npm|npx) /,
  "needs Docker, and the container suite does the same": /(^| )docker /,
  "needs another system's files, and the converter's tests do the same":
    /^keeper converter |zoo\.cfg|clickhouse-keeper|^cd \/var\/lib\/zookeeper|^mv version-2 /,
  "needs a force recovery, and its tests do the same": /--set-aside NAME/,
  "is a benchmark": /^keeper bench /,
};

const isLeftOut = (line: string) => Object.values(NOT_RUN).some((pattern) => pattern.test(line));
const examples = await examplesOf(...PAGES);

test("the manual's commands work", async () => {
  const untried = new Set(examples.flatMap(commandsOf));
  const cluster = await startKeeper({ start: false });
  const [server] = cluster.servers;
  const { ports } = cluster;
  const [httpPort, adminPort, unusedPort] = [await ports.take(), await ports.take(), await ports.take()];
  const cwd = temporaryDir();
  const data = join(cwd, "data");
  server.configure({
    keeperServer: {
      log_storage_path: `${data}/logs`,
      snapshot_storage_path: `${data}/snapshots`,
      enable_reconfiguration: true,
      http_control: { port: httpPort },
      admin_server: { port: adminPort },
      archive: { path: join(cwd, "archive") },
    },
  });
  cpSync(server.configFile, join(cwd, "keeper_config.xml"));
  mkdirSync(join(cwd, "bin"));
  symlinkSync(KEEPER_PROGRAM, join(cwd, "bin", "keeper"));
  const env = { ...QUICK_START_ENV, PATH: `${cwd}/bin:${process.env.PATH}`, HOME: cwd, no_proxy: "*" };

  /** The command that has these words, as it is run here. */
  function typed(words: string, changes: Record<string, string> = {}): string[] {
    const line = [...untried].find((one) => one === words) ?? [...untried].find((one) => one.includes(words));
    if (line === undefined) throw new Error(`The manual has no further command with "${words}"`);
    untried.delete(line);
    const local = Object.entries(changes)
      .reduce((text, [from, to]) => text.replace(from, to), line)
      .replace(/ -h \S+( -p 2181)?/, "")
      .replace(/^keeper (client|status|top|close-session)/, `$& -h ${server.address}`)
      .replace(/nc \S+ 2181/, `nc ${server.host} ${server.port}`)
      .replace("tcp_port=2181", `tcp_port=${server.port}`)
      .replace("keeper-4:9234", `${server.host}:${unusedPort}`)
      .replace("localhost:9182", `${server.host}:${httpPort}`)
      .replace("localhost:8080", `${server.host}:${adminPort}`)
      .replaceAll("/var/lib/keeper", data);
    return ["bash", "-o", "pipefail", "-c", local];
  }
  const run = (words: string, changes?: Record<string, string>, input?: string) =>
    outputOf(typed(words, changes), { cwd, env, input });
  const transcriptWith = (words: string) => examples.find(({ source }) => source.includes(words))!.source.split("\n");
  const printsAsShown = async (words: string) =>
    expect((await run(words)).trim()).toBe(transcriptWith(words).slice(1).join("\n"));
  /** What is typed at the prompts of a session of the shell. */
  const inputOf = (lines: string[]) => lines.flatMap((line) => /^\S+ :\) (.*)/.exec(line)?.[1] ?? []).join("\n");
  async function serve(words: string) {
    const program = startProgram(typed(words), { cwd, env });
    await expect.poll(() => server.role(), { timeout: 60_000 }).toBe("standalone");
    return async () => expect(await program.kill("SIGTERM")).toMatchObject({ code: 0 });
  }

  await run("keeper --version");
  await run("keeper check-config --config keeper_config.xml");
  let stop = await serve("keeper --config keeper_config.xml");
  const client = await connectForTest({ host: server.host, port: server.port });

  await printsAsShown("echo ruok");
  await printsAsShown("/commands/ruok");
  expect(JSON.parse(await run("/ready"))).toMatchObject({ status: "ok" });
  for (const host of ["keeper-1", "keeper-4"]) expect(await run(`mntr | nc ${host}`)).toContain("zk_server_state");
  expect(await run("echo rcvr")).toContain("is alive");
  expect(await run("keeper status")).toContain("Healthy: 1 of 1");
  expect(await run("keeper top")).toContain("a second");

  const session = transcriptWith("$ keeper client\n").slice(1);
  const shown = session.filter((line) => !line.includes(" :) ")).join("\n");
  expect((await run("keeper client", {}, inputOf(session))).trim()).toBe(shown);
  expect(await run("set /app new 0")).toBe("new\n");
  expect(await run("| jq")).toBe("1\n");
  writeFileSync(join(cwd, "commands.txt"), inputOf(transcriptWith(":) setquota")));
  expect(await run("< commands.txt")).toContain(transcriptWith(":) setquota")[2]);

  await run("export /app");
  const { mzxid } = (await client.exists("/app"))!;
  await client.delete("/app/locks");
  expect(await run("keeper history")).toMatch(/delete +\/app\/locks/);
  expect(await run("keeper rewind", { "0x1f3c7": String(mzxid) }, "y\n")).toContain("Rewound /app");
  await run("import /app", { "/app ": "/copy " });
  expect(await client.getChildren("/copy")).toEqual(["locks"]);
  const copiedAt = new Date((await client.exists("/copy"))!.mtime).toISOString();

  expect(await run("get /keeper/config")).toContain("server.1=");
  expect(await run("reconfig add")).toContain("server.4=");
  expect(await run("reconfig remove", { "remove 2": "remove 4" })).not.toContain("server.4=");
  expect(await run("close-session", { "0x1f": String(client.session.id) })).toContain("Closed session");
  await run("keeper backup");
  await stop();

  await run("mkdir /var/lib/keeper.old");
  await run("mv /var/lib/keeper/logs /var/lib/keeper/snapshots");

  await run("--from-archive", { "2026-03-01T12:00:00Z": copiedAt });
  rmSync(data, { recursive: true });
  await run("--input keeper.backup");
  stop = await serve("-- --keeper_server.tcp_port");
  const restored = await connectForTest({ host: server.host, port: server.port });
  expect(await restored.getChildren("/copy")).toEqual(["locks"]);
  await stop();

  expect(await run("keeper inspect --config keeper_config.xml")).toContain("checksums ok");
  await run("cp -a");
  await run("raft-log.old");
  stop = await serve("--force-recovery");
  await stop();

  expect([...untried].filter((line) => !isLeftOut(line))).toEqual([]);
});

test("the `keeper` commands that are not run have only flags that exist", async () => {
  const helps = new Map<string, string>();
  for (const line of examples.flatMap(commandsOf).filter((one) => one.startsWith("keeper ") && isLeftOut(one))) {
    const words = line.split(" ");
    const command = words[1].startsWith("-") ? "--help" : words[1];
    if (!helps.has(command)) helps.set(command, await outputOf(keeperCommand(command, "--help")));
    const known = helps.get(command)!.split(/[\s,]+/);
    expect(
      words.filter((word) => word.startsWith("-") && !known.includes(word)),
      line,
    ).toEqual([]);
  }
  expect([...helps.keys()]).toContain("converter");
});
