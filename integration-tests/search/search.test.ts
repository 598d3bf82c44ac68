import { beforeAll, expect, test } from "vitest";
import { actionsOf } from "./actions.js";
import { loadSearch } from "./bundled.js";
import { CONFIGURATIONS } from "./configurations.js";

let explore: Awaited<ReturnType<typeof loadSearch>>;
beforeAll(async () => void (explore = await loadSearch()));

const named = (name: string) => CONFIGURATIONS.find((configuration) => configuration.name === name)!;

// The soak runs them all.
test.each(["election-v2", "snapshots-v1", "deposed-v2", "deposed-v1", "stranger", "next-release-v2"])(
  "%s breaks no rule, and each of its groups of actions has an effect",
  async (name) => {
    const { finding, isComplete, effects } = await explore(named(name));
    expect(finding && [...finding.trace, finding.message].join("\n")).toBeUndefined();
    expect(isComplete).toBe(true);
    const idle = Object.keys(named(name).bounds).filter((group) => !actionsOf(group).some(({ text }) => effects[text]));
    expect(idle).toEqual([]);
  },
);

test.each(CONFIGURATIONS)("the start of $name can be reached", async (configuration) => {
  const { finding, states } = await explore({ ...configuration, bounds: {} });
  expect([finding?.message, states]).toEqual([undefined, 1]);
});
