import { appendFileSync, readFileSync, writeFileSync } from "node:fs";
import type { Log } from "./log.js";

export const HISTORY_LINES = 1000;
/** Commands hold data, so only their author may read them. */
const PRIVATE = { mode: 0o600 };

export interface History {
  readonly newestFirst: string[];
  add(line: string): void;
}

/**
 * Lines are appended, so that two shells can share the file. If it cannot be used, the shell warns and runs without it.
 */
export function openHistory(file: string, log: Log): History {
  let usable = true;
  const attempt = (action: () => void): void => {
    try {
      if (usable) action();
    } catch (error) {
      usable = false;
      log("warning", `History is not saved: ${(error as Error).message}`);
    }
  };
  let lines: string[] = [];
  attempt(() => {
    appendFileSync(file, "", PRIVATE);
    const all = readFileSync(file, "utf8").split(/\r?\n/).filter(Boolean);
    lines = all.slice(-HISTORY_LINES);
    if (all.length > 2 * HISTORY_LINES) writeFileSync(file, `${lines.join("\n")}\n`);
  });
  return {
    newestFirst: lines.toReversed(),
    add(line) {
      if (line.trim() !== "") attempt(() => appendFileSync(file, `${line}\n`, PRIVATE));
    },
  };
}
