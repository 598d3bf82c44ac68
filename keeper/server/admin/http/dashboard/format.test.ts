import { execFileSync } from "node:child_process";
import { expect, test } from "vitest";
import { duration, hexDump, printable, shellWord } from "./assets/format.js";

test.each([
  [0, "0 ms"],
  [0.29, "0.29 ms"],
  [999.9, "999 ms"],
  [1250, "1.25 s"],
  [59_999, "59.9 s"],
  [60_000, "1 min"],
  [71_400, "1 min 11 s"],
  [3_599_999, "59 min 59 s"],
  [3_630_000, "1 h"],
  [100 * 3_600_000, "4 d 4 h"],
])("%d ms reads %s", (ms, text) => expect(duration(ms)).toBe(text));

test("a hex dump keeps its columns in a short last row", () => {
  expect(hexDump(Buffer.from("ab\né!"), 4)).toBe("0000  61 62 0a c3  ab..\n0004  a9 21        .!");
});

test("a path in a command is one argument, whatever it holds", () => {
  const path = "/it's $(echo a) `echo b` \\ \"!*\n\u202e7😀";
  const word = shellWord(path);
  expect(printable(word)).toBe(word);
  expect(execFileSync("bash", ["-c", `printf '[%s]' ${word}`], { encoding: "utf8" })).toBe(`[${path}]`);
});
