// The server as init scripts, log rotation and supervisors meet it.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, renameSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
import { runIfOrphaned } from "../../keeper/tools/cluster/orphan-guard.js";
import { type KeeperOptions, run, runKeeper, startKeeper, waitUntil } from "../support/index.js";
import { logged, namesAt, preload, put } from "../support/scenes.js";

const textOf = (file: string) => (existsSync(file) ? readFileSync(file, "utf8") : "");
const unstarted = async (options?: KeeperOptions) => (await startKeeper({ ...options, start: false })).servers[0];

test("SIGHUP and SIGUSR1 reopen the log and reread the config, stray signals are ignored, and SIGQUIT stops", async () => {
  const server = await unstarted({ root: { config_reload_interval_ms: 0, logger: { log: "keeper.log" } } });
  const log = join(server.dir, "keeper.log");
  const logs = (pattern: RegExp) => waitUntil(`it logs ${pattern}`, () => pattern.test(textOf(log)));
  // This one comes before any of Keeper's code runs. Port 0 keeps the debugger off a port that may be in use.
  preload(server, `process.debugPort = 0; process.kill(process.pid, "SIGUSR1");`);
  await server.start();
  const debuggers = () => [...server.output().matchAll(/Debugger listening on ws:\/\/([^/]+)/g)];
  await expect(fetch(`http://${debuggers()[0][1]}/json`)).rejects.toMatchObject({ cause: { code: "ECONNREFUSED" } });

  for (const signal of ["SIGHUP", "SIGUSR1"] as const) {
    const quorumReads = signal === "SIGHUP";
    renameSync(log, `${log}.${signal}`);
    server.configure({ settings: { quorum_reads: quorumReads } });
    server.signal(signal);
    await logs(new RegExp(`on ${signal}[^]*Reloaded the configuration`));
    expect(await server.ask("conf")).toContain(`quorum_reads=${quorumReads}`);
  }
  writeFileSync(server.configFile, "<clickhouse>");
  server.signal("SIGHUP");
  await logs(/The changed configuration is ignored/);
  for (const signal of ["SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGIO"] as const) {
    server.signal(signal);
    await logs(new RegExp(`Ignoring ${signal}`));
  }
  await put(server, "still-serving");
  expect(debuggers()).toHaveLength(1);

  server.signal("SIGQUIT");
  expect(await server.exited).toEqual({ code: 0, signal: null });
  expect(textOf(log)).toMatch(/Stopping on SIGQUIT[^]*Stopped\n$/);
});

// Opening a named pipe that has no other end blocks a thread just as a hung disk does.
test.each([
  ["every thread of Node's pool", `for (let n = 0; n < 4; n++) fs.open("stuck", () => {});`],
  ["the main thread, once the stop has begun", `setTimeout(() => fs.openSync("stuck"), 0);`],
])("SIGTERM ends the process while %s is stuck", async (_, hang) => {
  const server = await unstarted({ settings: { shutdown_timeout: 200 } });
  execFileSync("mkfifo", [join(server.dir, "stuck")]);
  preload(server, `import fs from "node:fs"; process.on("SIGTERM", () => { ${hang} });`);
  await server.start();
  server.signal("SIGTERM");
  expect(await server.exited).toEqual({ code: null, signal: "SIGKILL" });
});

test("a server whose log file hangs goes on serving, and stops on SIGTERM", async () => {
  const server = await unstarted({
    settings: { shutdown_timeout: 200 },
    root: { logger: { log: "stuck", console: true } },
  });
  execFileSync("mkfifo", [join(server.dir, "stuck")]);
  await server.start();
  await put(server, "kept");
  expect(await namesAt(server)).toEqual(["kept"]);
  server.signal("SIGTERM");
  await logged(server, /Stopping on SIGTERM/);
  expect(await server.exited).toEqual({ code: null, signal: "SIGKILL" });
});

test("--daemon returns once the server listens, or with the reason why it cannot", async () => {
  const server = await unstarted();
  const start = (...flags: string[]) =>
    runKeeper(["--daemon", "--umask=077", ...flags], { cwd: server.dir, env: { KEEPER_CONFIG: server.configFile } });
  expect(await start()).toMatchObject({ code: 1, stderr: expect.stringContaining("Add --log-file") });

  const flags = ["--pidfile=pid", "--log-file=keeper.log"];
  const started = await start(...flags);
  const pidFile = join(server.dir, "pid");
  const pid = Number(readFileSync(pidFile, "utf8"));
  const disarm = runIfOrphaned("kill", "-9", String(pid));
  onTestFinished(() => {
    if (existsSync(pidFile)) process.kill(pid, "SIGKILL");
    disarm();
  });
  expect(started).toMatchObject({ code: 0, stdout: "", stderr: "" });
  expect([await server.ask("ruok"), statSync(pidFile).mode & 0o777]).toEqual(["imok", 0o600]);
  expect(await start(...flags)).toMatchObject({ code: 1, stderr: expect.stringContaining("in use by another") });

  const link = join(server.dir, "clickhouse-keeper-client");
  symlinkSync(KEEPER_PROGRAM, link);
  const asked = await run([process.execPath, link, "-p", String(server.port), "-q", "ruok"]);
  expect(asked.stdout.trim()).toBe("imok");

  process.kill(pid, "SIGTERM");
  await waitUntil("the pid file is gone", () => !existsSync(pidFile));
});

test.each([
  [["start"], "--daemon"],
  [["zoo.cfg"], "Put --config before"],
  [["--keeper_server.tcp_port=1"], "after a lone --"],
])("%j says what to do instead", async (args, advice) => {
  expect(await runKeeper(args)).toMatchObject({ code: 1, stderr: expect.stringContaining(advice) });
});

test("check-config passes beside a running server, and fails on what this machine would refuse", async () => {
  const [server] = (await startKeeper()).servers;
  const check = (...args: string[]) => runKeeper(["check-config", "-C", server.configFile, ...args]);
  const foreign = join(server.dir, "foreign");
  mkdirSync(foreign);
  writeFileSync(join(foreign, "changelog_1_100000.bin"), "");
  mkdirSync(join(foreign, "raft-log"));
  const elsewhere = "--listen_host=192.0.2.1";
  const faults: [string[], string][] = [
    [[elsewhere], "Cannot listen on 192.0.2.1"],
    [[`--keeper_server.log_storage_path=${server.configFile}/logs`], "it is not a folder"],
    [[`--keeper_server.log_storage_path=${foreign}`], "was written by ClickHouse Keeper"],
  ];
  for (const [overrides, fault] of faults) {
    expect(await check("--", ...overrides)).toMatchObject({ code: 1, stderr: expect.stringContaining(fault) });
  }
  expect([(await check()).code, (await check("--no-host-checks", "--", elsewhere)).code]).toEqual([0, 0]);
});
