// Runs each JavaScript example of the manual. A comment behind a console.log is what that line must print.
import { readdirSync, readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { outputOf, sharedKeeper } from "../support/index.js";

const PAGES = ["README.md", ...readdirSync("docs").flatMap((name) => (name.endsWith(".md") ? [`docs/${name}`] : []))];
const examples = PAGES.flatMap((page) =>
  [...readFileSync(page, "utf8").matchAll(/^```js\n(.*?)^```/gms)].map(([, source], at) => ({ page, at, source })),
);
const cluster = sharedKeeper();

test.for(examples)("example $at of $page runs", async ({ source }) => {
  const program = source.replaceAll("localhost:2181", cluster().connectString);
  const expected = [...source.matchAll(/console\.log\(.*\); \/\/ (.*)/g)].map(([, line]) => `${line}\n`);
  expect(await outputOf([process.execPath, "--input-type=module", "--eval", program])).toBe(expected.join(""));
});
