/** The ways in which lines reach the shell: a terminal, or a pipe. */
import { createInterface } from "node:readline";
import { complete, type Completions } from "./complete.js";
import { type History, HISTORY_LINES } from "./history.js";
import type { Link } from "./link.js";
import type { Ask, Shell } from "./shell.js";
import { printableName, printableText } from "./text.js";

const END_OF_TEST_ANSWER = "\x07\x07\x07\x07\n";

const report = (error: unknown): boolean => process.stderr.write(`${printableText((error as Error).message)}\n`);

function lineReader(lines: AsyncIterable<string>): () => Promise<string | undefined> {
  const iterator = lines[Symbol.asyncIterator]();
  return async () => {
    const next = await iterator.next();
    return next.done ? undefined : next.value;
  };
}

export async function runTerminal(shell: Shell, link: Link, history: History, confirms: boolean): Promise<void> {
  const terminal = createInterface({
    input: process.stdin,
    output: process.stdout,
    history: history.newestFirst,
    historySize: HISTORY_LINES,
    completer(line: string, done: (error: null, completions: Completions) => void) {
      void complete(line, shell.directory, () => link.client()).then((completions) => done(null, completions));
    },
  });
  const nextLine = lineReader(terminal);
  let open = true;
  let asking = false;
  let confirming = false;
  let linesAhead = 0;
  const ask: Ask = async (prompt) => {
    // A line that was pasted or typed during a command is shown again, so that its output follows it.
    const typedAhead = linesAhead > 0;
    terminal.setPrompt(prompt);
    if (open && !typedAhead) terminal.prompt();
    asking = true;
    const line = await nextLine();
    asking = false;
    linesAhead--;
    if (typedAhead) process.stdout.write(`${prompt}${printableText(line ?? "")}\n`);
    return line;
  };
  const confirm: Ask = (question) => {
    confirming = true;
    return ask(question).finally(() => (confirming = false));
  };
  terminal.on("line", () => linesAhead++);
  terminal.on("history", (lines) => void (confirming && lines.shift()));
  terminal.on("close", () => {
    open = false;
    shell.interrupt();
  });
  terminal.on("SIGINT", () => {
    shell.interrupt();
    if (!asking) return;
    // Empties the line and enters it: a fresh prompt, or a "no".
    terminal.write(null, { ctrl: true, name: "e" });
    terminal.write(null, { ctrl: true, name: "u" });
    terminal.write("\n");
  });
  while (!shell.exited) {
    const line = await ask(`${printableName(shell.directory)} :) `);
    if (line === undefined) {
      process.stdout.write("\n");
      break;
    }
    history.add(line);
    await shell.run(line, confirms ? confirm : undefined).catch(report);
  }
  terminal.close();
}

/** Stops at the first failure. In `testsMode` it goes on, marks the end of each answer, and fails at the end. */
export async function runPipe(shell: Shell, confirms: boolean, testsMode: boolean): Promise<void> {
  const input = createInterface({ input: process.stdin, crlfDelay: Infinity });
  const nextLine = lineReader(input);
  const ask: Ask = (question) => {
    process.stderr.write(`${question}\n`);
    return nextLine();
  };
  let failures = 0;
  try {
    while (!shell.exited) {
      const line = await nextLine();
      if (line === undefined) break;
      await shell.run(line, confirms ? ask : undefined).catch((error: unknown) => {
        if (!testsMode) throw error;
        failures++;
        report(error);
      });
      if (testsMode) process.stdout.write(END_OF_TEST_ANSWER);
    }
  } finally {
    input.close();
  }
  if (failures > 0) throw new Error(`${failures} of the lines failed`);
}
