import { expect, test } from "vitest";
import { SECTIONS } from "../../keeper/config/settings.js";
import { runKeeper } from "../support/index.js";
import { namesAt, put, startBrisk } from "../support/scenes.js";

const AMOUNTS = Object.entries(SECTIONS.coordination.table)
  .filter(([, { fallback }]) => typeof fallback === "number")
  .map(([name]) => name);

/** With these, an operator really does ask for no election in weeks, or for nothing to finish in time. */
const ELECTIONS = /^(election_timeout|heart_beat)/;
const HARD_LIMITS = /^((session|operation|shutdown)_timeout|max_request_size|max_response_queue_bytes_size)/;

test.each([
  ["huge", "9000T", (name: string) => !ELECTIONS.test(name)],
  ["1", 1, (name: string) => !ELECTIONS.test(name) && !HARD_LIMITS.test(name)],
])(
  "with every amount at %s, check-config passes and a cluster serves",
  { tags: ["slow"] },
  async (_, value, applies) => {
    const settings = Object.fromEntries(AMOUNTS.filter(applies).map((name) => [name, value]));
    const { servers } = await startBrisk({ size: 3, settings });
    expect((await runKeeper(["check-config", "-C", servers[0].configFile], { cwd: servers[0].dir })).code).toBe(0);
    for (const server of servers) await put(server, `by-${server.id}`);
    expect(await namesAt(servers[0])).toEqual(["by-1", "by-2", "by-3"]);
    expect(await servers[0].stop()).toEqual({ code: 0, signal: null });
    expect(servers.map((server) => server.output()).join("")).not.toMatch(/TimeoutOverflowWarning| ERROR /);
  },
);
