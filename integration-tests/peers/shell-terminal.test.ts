import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { stripVTControlCharacters } from "node:util";
import { expect, onTestFinished, test } from "vitest";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
import { startKeeper, temporaryDir } from "../support/index.js";

const ON_A_TERMINAL = "import os, pty, sys; sys.exit(os.waitstatus_to_exitcode(pty.spawn(sys.argv[1:])))";
const [UP, CTRL_C, CTRL_D] = ["\x1b[A", "\x03", "\x04"];
const PROMPT = "/ :) ";

async function openShell(...flags: string[]) {
  const command = ["-c", ON_A_TERMINAL, process.execPath, KEEPER_PROGRAM, "client", ...flags];
  const child = spawn("/usr/bin/python3", command, { env: { ...process.env, TERM: "xterm" } });
  onTestFinished(() => void child.kill());
  const exited = once(child, "exit");
  let screen = "";
  child.stdout.on("data", (chunk) => (screen += chunk));
  /** Types the keys, and waits until what the shell prints after them ends with `ending`. */
  const type = async (keys: string, ending: string) => {
    screen = "";
    child.stdin.write(keys);
    const shown = () => stripVTControlCharacters(screen).replaceAll("\r", "").slice(-ending.length);
    await expect.poll(shown, { timeout: 30_000 }).toBe(ending);
  };
  await type("", PROMPT);
  return { type, exited };
}

test("on a terminal the shell completes, asks, is interrupted, and remembers commands but not answers", async () => {
  const history = join(temporaryDir(), "history");
  const flags = ["-h", (await startKeeper()).servers[0].address, "--history-file", history];
  const { type, exited } = await openShell(...flags);
  await type("create /app 'a value'\r", `\n${PROMPT}`);
  await type("get /a", "get /a");
  await type("\t", "pp ");
  await type("\r", `\na value\n${PROMPT}`);
  await type("watch /app\r", "Watching /app\n");
  await type(CTRL_C, PROMPT);
  await type("rmr /app\r", "[y/N] ");
  await type("n\r", `nothing was deleted\n${PROMPT}`);
  await type(UP, `${PROMPT}rmr /app`);
  await type(CTRL_C, `\n${PROMPT}`);
  await type("exists /app\rexists /nothing\r", `1\n${PROMPT}exists /nothing\n0\n${PROMPT}`);
  await type(CTRL_D, "\n");
  expect(await exited).toEqual([0, null]);
  expect(readFileSync(history, "utf8")).toMatch(/\nrmr \/app\nexists \/app\n/);

  const next = await openShell(...flags);
  await next.type(UP, `${PROMPT}exists /nothing`);
  await next.type("\r", `0\n${PROMPT}`);
});
