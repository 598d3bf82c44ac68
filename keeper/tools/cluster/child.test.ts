import { mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Child } from "./child.js";

test("a program that cannot be started ends at once, with the reason in its output", async () => {
  const cwd = mkdtempSync(join(tmpdir(), "keeper-child-"));
  onTestFinished(() => rmSync(cwd, { recursive: true }));
  const outputFile = join(cwd, "output.log");
  const child = new Child([join(cwd, "missing")], { cwd, outputFile });
  expect(child.running).toBe(false);
  expect((await child.kill()).code).not.toBe(0);
  expect(readFileSync(outputFile, "utf8")).toContain("ENOENT");
});
