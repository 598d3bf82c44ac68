import { expect, test } from "vitest";
import { CONFIGURATIONS } from "../search/configurations.js";
import { MISTAKES } from "./catalogue.js";
import { checkReplacements, hunt } from "./hunt.js";
import { NO_ASSERTIONS, replace } from "./mistake.js";

test.each(MISTAKES)("$name can still be planted", ({ replacements, catcher }) => {
  expect(() => checkReplacements([...replacements, NO_ASSERTIONS])).not.toThrow();
  if ("search" in catcher) expect(CONFIGURATIONS.map(({ name }) => name)).toContain(catcher.search);
});

test("a replacement that matches nothing, or more than one place, is refused", () => {
  expect(() => checkReplacements([replace("core/log", "no such text", "")])).toThrow("has 0 matches");
  expect(() => checkReplacements([replace("core/log", "invariant(", "")])).toThrow(/has \d\d? matches/);
});

test("the search catches a mistake by an assertion, and by a checker once those are off", async () => {
  const mistake = MISTAKES.find(({ name }) => name === "needless-truncation")!;
  expect(await hunt(mistake, true)).toMatchObject({ by: "error", rule: "a leader never takes back an entry" });
  const unaided = await hunt(mistake, false);
  expect(unaided).toMatchObject({ by: "checker", rule: "commit needs a quorum of disks" });
  expect(unaided?.trace).toContain("write a");
});
