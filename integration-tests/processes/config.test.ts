import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { ConfigFolder, type Files, keeperXml, member } from "../../keeper/config/testing/files.js";
import { VERSION } from "../../keeper/platform/version.js";
import { keeperCommand, probe, runKeeper, startKeeper, startProgram, waitUntil } from "../support/index.js";

const textOf = (file: string) => (existsSync(file) ? readFileSync(file, "utf8") : "");
const serves = (port: number, host = "127.0.0.1") =>
  waitUntil("it serves", async () => (await probe(host, port, "mntr")).includes("zk_server_state"));

/** Linux gives all of 127/8 to loopback, so a second address shows what a port is bound to. */
const OTHER_LOOPBACK = "127.0.0.2";

test("--version and --help start nothing", async () => {
  const [version, help, unknown] = await Promise.all(
    [["--version"], ["--help"], ["--nope"]].map((args) => runKeeper(args)),
  );
  expect(version).toMatchObject({ code: 0, stdout: `keeper ${VERSION}\n` });
  expect(help.code).toBe(0);
  for (const word of ["--config-file", "-C", "--pid-file", "--log-file", "--force-recovery", "converter"]) {
    expect(help.stdout).toContain(word);
  }
  expect(unknown).toMatchObject({ code: 1, stderr: expect.stringContaining("--nope") });
});

test("YAML, a drop-in, the environment, an override and ClickHouse Keeper's flags start a server", async () => {
  const { ports } = await startKeeper({ size: 0, start: false });
  const [port, raftPort] = [await ports.take(), await ports.take()];
  const folder = new ConfigFolder({
    "keeper.yaml": `
macros: { shard: 1 }
keeper_server:
  tcp_port: 1
  server_id: { "@from_env": SERVER_ID }
  storage_path: data
  coordination_settings: { session_timeout_ms: 50000, snapshot_distnace: 5 }
  raft_configuration:
    server: { id: 7, hostname: localhost, port: ${raftPort} }
`,
    "keeper.d/short.xml": `<yandex><keeper_server><coordination_settings>
      <session_timeout_ms>12000</session_timeout_ms></coordination_settings></keeper_server></yandex>`,
  });
  const flags = ["--config-file=keeper.yaml", "--pid-file=run/pid", "--log-file", "logs/keeper.log"];
  const server = startProgram(keeperCommand(...flags, "--", `--keeper_server.tcp_port=${port}`), {
    cwd: folder.dir,
    env: { SERVER_ID: "7" },
  });
  await serves(port);
  expect(await probe("127.0.0.1", port, "conf")).toMatch(/^server_id=7$/m);
  const client = await connect({ port, sessionTimeoutMs: 60_000 });
  expect(client.session.timeoutMs).toBe(12_000);
  await client.close();
  expect(await probe(OTHER_LOOPBACK, port, "ruok")).toBe("");
  expect(readdirSync(folder.path("data")).sort()).toEqual(["logs", "snapshots"]);

  process.kill(Number(await waitUntil("it has a pid file", () => textOf(folder.path("run/pid")))), "SIGTERM");
  expect(await server.result).toMatchObject({ code: 0, stdout: "", stderr: "" });
  expect(existsSync(folder.path("run/pid"))).toBe(false);
  expect(textOf(folder.path("logs/keeper.log")).match(/.*(macros|distnace).*/g)).toEqual([
    expect.stringMatching(/ WARN .*macros.*snapshot_distnace \(did you mean snapshot_distance\?\)/),
  ]);
});

test.runIf(process.platform === "linux")("ports are bound where the file says, and nowhere else", async () => {
  const root = { listen_host: ["127.0.0.1", OTHER_LOOPBACK], interserver_listen_host: undefined };
  const [server] = (await startKeeper({ root })).servers;
  const boundTo = (port: number) => {
    const hex = port.toString(16).toUpperCase().padStart(4, "0");
    const sockets = textOf("/proc/net/tcp") + textOf("/proc/net/tcp6");
    return [...sockets.matchAll(new RegExp(`(\\w+):${hex} 0+:0000 0A`, "g"))].map(([, address]) => address).sort();
  };
  expect([boundTo(server.port), boundTo(server.raftPort)]).toEqual([["0100007F", "0200007F"], ["0100007F"]]);
  await server.kill();

  server.configure({ root: { interserver_listen_host: OTHER_LOOPBACK, listen_host: ["127.0.0.1", "192.0.2.1"] } });
  server.launch();
  expect((await server.exited).code).toBe(1);
  expect(server.lastOutput()).toContain(`Cannot listen on 192.0.2.1:${server.port} (tcp_port)`);
  server.configure({ root: { listen_try: true } });
  await server.start();
  expect([boundTo(server.port), boundTo(server.raftPort)]).toEqual([["0100007F"], ["0200007F"]]);
});

test("the log follows <logger> and its edits, and a bad edit changes nothing", async () => {
  const logger = { level: "warning", console: false, log: "all.log", errorlog: "errors.log", size: "2K", count: 2 };
  const root = { config_reload_interval_ms: 50, logger: { ...logger, formatting: { type: "json" } } };
  const [server] = (await startKeeper({ root })).servers;
  const [all, errors] = ["all.log", "errors.log"].map((name) => () => textOf(join(server.dir, name)));
  expect(all()).not.toContain('"info"');

  server.configure({ root: { logger: { level: "debug" } }, settings: { quorum_reads: true, snapshots_to_keep: 9 } });
  await waitUntil("the edit is in force", async () => (await server.ask("conf")).includes("quorum_reads=true"));
  const patience = { timeout: 30_000 };
  await expect
    .poll(errors, patience)
    .toContain("only after a restart: keeper_server.coordination_settings.snapshots_to_keep");
  await expect.poll(all, patience).toMatch(/"info".*Reloaded the configuration/);

  writeFileSync(server.configFile, "<clickhouse><keeper_server></clickhouse>");
  await waitUntil("the edit is refused", () => /configuration is ignored: .*keeper_config\.xml/.test(errors()));
  expect(await server.ask("conf")).toMatch(/snapshots_to_keep=3[^]*quorum_reads=true/);
  const levels = errors()
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).level);
  expect(new Set(levels)).toEqual(new Set(["warn", "error"]));

  const rotated = () => readdirSync(server.dir).filter((name) => /^all\.log\.\d\.gz$/.test(name));
  let edits = 0;
  await waitUntil("the log has been rotated twice", async () => {
    const quorumReads = edits++ % 2 === 1;
    server.configure({ settings: { quorum_reads: quorumReads }, root: { [`unknown_${edits}_${"x".repeat(500)}`]: 1 } });
    await waitUntil("that is read", async () => (await server.ask("conf")).includes(`quorum_reads=${quorumReads}`));
    return rotated().length === 2;
  });
  expect(server.output()).toBe("");
});

describe("a broken file ends the start with its name, the setting and the fault", () => {
  test.each<[string, Files, RegExp]>([
    ["an unclosed tag", { "k.xml": keeperXml({ server: "<tcp_nodelay>" }) }, /k\.xml.*tcp_nodelay/],
    ["a bad port", { "k.xml": keeperXml().replace("9181", "9181x") }, /k\.xml.*tcp_port.*9181x/],
    ["a repeated id", { "k.xml": keeperXml({ raft: member(1) + member(1) }) }, /k\.xml.*id.* 1/],
    ["a drop-in", { "k.xml": keeperXml(), "k.d/a.yml": "keeper_server: [" }, /a\.yml/],
  ])("%s", async (_, files, message) => {
    const folder = new ConfigFolder(files);
    const { code, stdout, stderr } = await runKeeper(["-C", "k.xml"], { cwd: folder.dir });
    expect([code, stdout, stderr.trim().split("\n")]).toEqual([1, "", [expect.stringMatching(message)]]);
  });
});

test("check-config prints the merged result without secrets, and fails as a start would", async () => {
  const secrets = "<superdigest>super:aHVudGVyMg==</superdigest><client_password>hunter2</client_password>";
  const top = "<zookeeper><identity>user:hunter2</identity></zookeeper>";
  const folder = new ConfigFolder({ "k.xml": keeperXml({ top: `${top}<path>$DIR</path>`, server: secrets }) });
  const check = (...args: string[]) => runKeeper(["check-config", "-C", ...args], { cwd: folder.dir });
  const [sound, missing] = await Promise.all([check("k.xml", "--", "--keeper_server.tcp_port=2181"), check("no.xml")]);
  expect(sound).toMatchObject({ code: 0, stdout: expect.stringContaining("<tcp_port>2181</tcp_port>") });
  expect(sound.stdout + sound.stderr).not.toMatch(/hunter2|aHVudGVyMg/);
  expect(missing).toMatchObject({ code: 1, stderr: expect.stringMatching(/^keeper: .*no\.xml.*\n$/) });
});
