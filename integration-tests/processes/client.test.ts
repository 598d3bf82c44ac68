import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { connect } from "../../keeper/client/library/index.js";
import { startCluster } from "../../keeper/index.js";
import { clientSuite, open } from "../suites/client.js";
import { BRIEF_SESSION_MS } from "../support/clients.js";
import { outputOf, sharedKeeper, waitUntil } from "../support/index.js";

describe("on one server", () => {
  const users = { user: { name: "ann", password: "secret" } };
  const cluster = sharedKeeper({ keeperServer: { authentication: { sasl: { users } } } });
  clientSuite(() => cluster().servers[0]);

  test("ClickHouse Keeper's extensions are options of the same methods", async () => {
    const client = await open(cluster().connectString);
    for (const data of ["first", "second"]) await client.create("/x/a", data, { parents: true, ifMissing: true });
    await client.create("/x/a/e", "", { ephemeral: true });
    expect([...(await client.getChildNodes("/x"))].map(([name, { data }]) => `${name} ${data}`)).toEqual(["a first"]);
    expect((await client.descendants("/x")).sort()).toEqual(["/x/a", "/x/a/e"]);
    expect(await client.children("/x/a", { only: "persistent" })).toEqual([]);
    await client.transaction([
      { op: "check", path: "/x/none", missing: true },
      { op: "check", path: "/x", stat: { numChildren: 1 } },
      { op: "delete", path: "/x/none", ifExists: true },
      { op: "delete", path: "/x", recursive: true },
    ]);
    expect(await client.exists("/x")).toBeUndefined();
  });

  test("a SASL login works, and a wrong one or a closed port is named", async () => {
    const { connectString, ports } = cluster();
    const client = await open(connectString, { sasl: { username: "ann", password: "secret" } });
    expect(await client.whoAmI()).toContainEqual({ scheme: "sasl", user: "ann" });
    const wrong = connect(connectString, { sasl: { username: "ann", password: "guess" } });
    await expect(wrong).rejects.toMatchObject({ code: "AuthFailed" });
    const closed = `127.0.0.1:${await ports.take()}`;
    await expect(connect(closed, { connectTimeoutMs: 100 })).rejects.toThrow(/NotConnected.*connection refused/);
    await expect(connect(closed, { signal: AbortSignal.timeout(50) })).rejects.toMatchObject({ name: "TimeoutError" });
    await expect(connect(closed, { timeout: 1 } as never)).rejects.toThrow('unknown option "timeout"');
  });

  test("a holder whose process stood still sees the doubt before any timer has run", async () => {
    const client = await open(cluster().connectString, { sessionTimeoutMs: BRIEF_SESSION_MS });
    const lock = await client.lock("/paused");
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, (2 * BRIEF_SESSION_MS) / 3);
    expect([lock.signal.aborted, client.state]).toEqual([true, "in-doubt"]);
  });

  test("the package's client loads only its own code and the protocol's, and lets a program end", async () => {
    const hook = `export const load = (url, context, next) => (process._rawDebug(url), next(url, context));`;
    const source = `
      (await import("node:module")).register(${JSON.stringify(`data:text/javascript,${hook}`)});
      const { connect } = await import("znode-keeper/client");
      await (await connect("${cluster().connectString}")).close();`;
    const loaded = await outputOf(["sh", "-c", '"$0" --input-type=module --eval "$1" 2>&1', process.execPath, source]);
    const folders = [...loaded.matchAll(/^file:.*?\/(dist\/\w+\/\w+|node_modules\/[^/]+)/gm)].map(([, name]) => name);
    expect(new Set(folders)).toEqual(new Set(["client", "protocol", "platform"].map((name) => `dist/keeper/${name}`)));
  });
});

test("a lock has one holder at a time, with rising tokens, while servers are killed, paused and isolated", async () => {
  const cluster = await startCluster({
    settings: {
      election_timeout_lower_bound_ms: 500,
      election_timeout_upper_bound_ms: 1000,
      heart_beat_interval_ms: 100,
    },
  });
  onTestFinished(() => cluster.close());
  const stop = new AbortController();
  const { signal } = stop;
  const granted: { token: number; signal: AbortSignal }[] = [];
  let overlaps = 0;

  async function contend() {
    while (!signal.aborted) {
      try {
        await using client = await connect(cluster.connectString, { sessionTimeoutMs: 3_000, signal });
        for (;;) {
          await using lock = await client.lock("/contended", { signal });
          if (granted.at(-1)?.signal.aborted === false) overlaps++;
          granted.push(lock);
          await sleep(20);
        }
      } catch (error) {
        if (!signal.aborted) expect(["SessionExpired", "NotConnected"]).toContain(error.code);
      }
    }
  }
  const contenders = Promise.all([contend(), contend(), contend(), contend()]);
  onTestFinished(() => stop.abort());
  const progress = async () => {
    const goal = granted.length + 5;
    await Promise.race([contenders, waitUntil("the lock changes hands", () => granted.length >= goal)]);
  };

  for (let round = 0; round < Number(process.env.LOCK_ROUNDS ?? 1); round++) {
    for (const fault of ["kill", "pause", "isolate"] as const) {
      await progress();
      const leader = await cluster.leader();
      await leader[fault]();
      expect(await cluster.leader()).not.toBe(leader);
      await progress();
      await { kill: leader.restart, pause: leader.resume, isolate: cluster.heal }[fault]();
    }
  }
  stop.abort();
  await contenders;
  expect(overlaps).toBe(0);
  expect(granted.filter(({ token }, at) => at > 0 && token <= granted[at - 1].token)).toEqual([]);
});
