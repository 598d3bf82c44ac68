import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync, rmSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { PassThrough, Writable } from "node:stream";
import { gunzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { ConfigFolder, keeperXml } from "../../config/testing/files.js";
import { createLogging } from "./logging.js";

const messages = (text: string) => text.match(/(?<=^\S+ \w+ +\w+: ).*/gm) ?? [];

function start(logger: object, console: Writable = new PassThrough({ highWaterMark: 1 << 20 })) {
  const folder = new ConfigFolder({ "k.xml": keeperXml(), "k.d/log.yaml": JSON.stringify({ logger }) });
  const config = folder.load().config.logger;
  return {
    ...createLogging(config, { console }),
    config,
    folder,
    printed: () => String((console as PassThrough).read() ?? ""),
    written: (name: string) => messages(readFileSync(folder.path(name), "utf8")),
  };
}

test("the console gets one readable line a message, whatever the message holds", () => {
  const { log, printed } = start({});
  log.warn("a\nb\x1b[2J\u009b %s é");
  expect(printed()).toMatch(/^\d{4}-\S+Z WARN {2}keeper: a\\nb\\u001b\[2J\\u009b %s é\n$/);
  log.info("x".repeat(20_000));
  expect(printed()).toMatch(/x\.\.\. \(3616 more characters\)\n$/);
});

test("JSON lines", () => {
  const { raftLog, printed } = start({ formatting: { type: "json" } });
  raftLog.info('a\n"b"\u2028');
  expect(JSON.parse(printed())).toEqual({ level: "info", time: expect.any(String), name: "raft", msg: 'a\n"b"\u2028' });
});

test("levels change while running, Raft's apart", () => {
  const { log, raftLog, setLevels, config, printed } = start({ level: "warning" });
  log.info("hidden");
  setLevels({ ...config, level: "debug" });
  log.debug("shown");
  raftLog.debug("hidden");
  raftLog.info("shown");
  setLevels({ ...config, level: "silent" });
  log.error("hidden");
  expect(messages(printed())).toEqual(["shown", "shown"]);
});

test("files hold the lines, and then the console is quiet", async () => {
  const { log, close, written, printed } = start({ log: "$DIR/new/all.log", errorlog: "$DIR/err.log" });
  log.info("one");
  log.warn("two");
  await close();
  expect([written("new/all.log"), written("err.log"), printed()]).toEqual([["one", "two"], ["two"], ""]);
});

test("the console may have a level of its own", async () => {
  const { log, close, written, printed } = start({ log: "$DIR/all.log", console: 1, console_log_level: "debug" });
  log.debug("one");
  log.info("two");
  await close();
  expect([written("all.log"), messages(printed())]).toEqual([["two"], ["one", "two"]]);
});

test.each([true, false])("rotation keeps `count` files, with compress %s", async (compress) => {
  const { log, close, folder } = start({ log: "$DIR/logs/k", size: 60, count: 2, compress });
  for (const message of ["one", "two", "three", "four"]) {
    log.info(message);
    await close();
  }
  const contents = readdirSync(folder.path("logs")).map((name) => {
    const bytes = readFileSync(folder.path(`logs/${name}`));
    return [name, ...messages(String(name.endsWith(".gz") ? gunzipSync(bytes) : bytes))];
  });
  const suffix = compress ? ".gz" : "";
  expect(contents.sort()).toEqual([
    ["k", "four"],
    [`k.0${suffix}`, "three"],
    [`k.1${suffix}`, "two"],
  ]);
});

test("while a file cannot be written the console stands in, and says why once", async () => {
  const { log, close, folder, printed, written } = start({ log: "$DIR/logs/k" });
  folder.write({ logs: "a file where the folder should be" });
  log.info("one");
  log.info("two");
  await close();
  rmSync(folder.path("logs"));
  log.info("three");
  await close();
  expect(messages(printed())).toEqual([expect.stringMatching(/logs\/k cannot be written: E/), "one", "two"]);
  expect(written("logs/k")).toEqual(["three"]);
});

test("lines that come in one burst are rotated in order, and none is lost", async () => {
  const { log, close, written } = start({ log: "$DIR/k", size: 100, count: 9, compress: false });
  for (const message of "abcde") log.info(message);
  await close();
  expect(["k.1", "k.0", "k"].map(written)).toEqual([["a", "b"], ["c", "d"], ["e"]]);
});

test("a file that takes nothing holds a bounded backlog, and the rest goes to the console", async () => {
  const { log, close, folder, printed } = start({ log: "$DIR/k" });
  execFileSync("mkfifo", [folder.path("k")]);
  for (let line = 0; line < 450; line++) log.info("x".repeat(10_000));
  await close();
  const [notice, ...overflow] = messages(printed());
  expect(notice).toMatch(/k cannot be written: its disk does not keep up/);
  const read = readFile(folder.path("k"), "utf8");
  await close();
  const backlog = messages(await read);
  expect([backlog.length, overflow.length]).toEqual([418, 32]);
});

test("a closed console does no harm", async () => {
  const closed = new Writable({ write: (_chunk, _encoding, done) => done(new Error("EPIPE")) });
  const { log, close, written } = start({ log: "$DIR/k", console: 1 }, closed);
  log.info("one");
  await new Promise((resolve) => closed.on("close", resolve));
  log.info("two");
  await close();
  expect(written("k")).toEqual(["one", "two"]);
});

test("a console that is not read holds a bounded backlog, and the gap is reported", async () => {
  const console = new PassThrough();
  const { log, close } = start({}, console);
  for (let line = 0; line < 300; line++) log.info("x".repeat(10_000));
  expect(console.writableLength).toBeLessThan(1.1 * 2 ** 20);
  const read = console.toArray();
  await close();
  log.info("last");
  console.end();
  const lines = messages((await read).join(""));
  expect(lines.slice(-2)).toEqual([
    `${302 - lines.length} lines were dropped because nothing read the console`,
    "last",
  ]);
});
