// What `znode-keeper/client` does on any server. It runs on Keeper and on ZooKeeper.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { connect, type ConnectOptions } from "../../keeper/client/library/index.js";
import { relayClient } from "../support/client-relay.js";
import { BRIEF_SESSION_MS } from "../support/clients.js";
import { waitUntil } from "../support/index.js";

export async function open(connectString: string, options?: ConnectOptions) {
  const client = await connect(connectString, options);
  onTestFinished(() => client.close());
  return client;
}

export async function take<Item>(items: AsyncIterator<Item>, count: number) {
  const taken: Item[] = [];
  while (taken.length < count) taken.push((await items.next()).value);
  return taken;
}

const fails = (request: Promise<unknown>, code: string, more = {}) =>
  expect(request).rejects.toMatchObject({ name: "KeeperError", code, ...more });

export function clientSuite(server: () => { address: string; port: number }) {
  /** Each test has a chroot of its own, with a direct client and one behind a relay. */
  async function scene(options?: ConnectOptions) {
    const root = `/${randomUUID()}`;
    const relay = await relayClient(server().port);
    const direct = await open(server().address + root);
    await direct.create("/");
    return { root, relay, direct, client: await open(relay.address + root, options) };
  }

  test("requests and transactions work below a chroot, and errors have codes and the caller's paths", async () => {
    const { client, root } = await scene();
    expect(await client.create("/a/b/c", "one", { parents: true })).toBe("/a/b/c");
    expect(await client.create("/", "", { sequential: true, ephemeral: true })).toBe("/0000000001");
    await client.create("/box", "", { container: true });
    await client.create("/ttl", Uint8Array.of(0, 255), { ttlMs: 3_600_000 });
    expect(await client.set("/a/b/c", "two", { version: 0 })).toMatchObject({ version: 1 });
    expect(String((await (await open(server().address)).get(`${root}/a/b/c`)).data)).toBe("two");
    expect((await client.children("/")).sort()).toEqual(["0000000001", "a", "box", "ttl"]);
    expect(await Promise.all([client.ephemerals(), client.countDescendants("/a")])).toEqual([["/0000000001"], 2]);
    expect((await client.getMany(["/ttl", "/none"])).map((node) => node?.data)).toEqual([Buffer.of(0, 255), undefined]);
    await fails(client.create("/a"), "NodeExists", { message: "NodeExists: /a" });
    await fails(client.delete("/a"), "NotEmpty");
    await fails(client.get("a"), "BadArguments");
    await fails(client.set("/a", { not: "bytes" } as never), "BadArguments");
    await fails(client.create("/x", "", { ephemeral: true, container: true }), "BadArguments");

    const steps = (version: number) =>
      [
        { op: "create", path: "/a/n-", sequential: true },
        { op: "check", path: "/a/b/c", version },
        { op: "set", path: "/a", data: "set" },
        { op: "delete", path: "/a/b/c" },
      ] as const;
    await fails(client.transaction(steps(0)), "BadVersion", { step: 1, message: "BadVersion: /a/b/c" });
    expect(await client.transaction(steps(1))).toMatchObject([
      { path: "/a/n-0000000001" },
      {},
      { stat: { version: 1 } },
      {},
    ]);
    expect(await client.exists("/a/b/c")).toBeUndefined();
    await expect(client.get("/a", { signal: AbortSignal.abort("stop") })).rejects.toBe("stop");
    await client.close();
    await fails(client.get("/a"), "Closed");
  });

  test("a login and the watches move with the session, and a write says when its outcome is unknown", async () => {
    const { client, direct, relay } = await scene({ digest: { username: "ann", password: "secret" } });
    await client.create("/own", "", { acl: [{ scheme: "auth", id: "", permissions: "rwa" }] });
    await fails(direct.get("/own"), "NoAuth");
    const [states, plain, deep] = [
      client.states(),
      await client.watch("/w"),
      await client.watch("/w", { recursive: true }),
    ];
    await direct.create("/w/x", "", { parents: true });
    await direct.set("/w/x", "1");
    const told = async (events, count) =>
      (await take<{ type; path }>(events, count)).map(({ type, path }) => `${type} ${path}`);
    expect(await told(deep, 3)).toEqual(["created /w", "created /w/x", "changed /w/x"]);

    const { sessionId } = client;
    relay.loseReplyTo("doubtful");
    await fails(client.set("/own", "doubtful"), "ConnectionLoss");
    relay.loseReplyTo("/own");
    expect(String((await client.get("/own")).data)).toBe("doubtful");
    expect(await take(states, 4)).toEqual(["reconnecting", "connected", "reconnecting", "connected"]);
    expect([client.sessionId, (await client.getAcl("/own")).acl[0]]).toEqual([
      sessionId,
      { scheme: "digest", id: expect.stringMatching(/^ann:/), permissions: "rwa" },
    ]);
    await direct.delete("/w/x");
    expect(await told(deep, 3)).toEqual(["reconnected /w", "reconnected /w", "deleted /w/x"]);
    await deep.return();
    await direct.set("/w", "2");
    expect(await told(plain, 6)).toEqual(
      ["created", "children", "reconnected", "reconnected", "children", "changed"].map((type) => `${type} /w`),
    );
    await client.close();
    expect(await plain.next()).toEqual({ done: true, value: undefined });
  });

  test("a lock survives the lost reply to its create and to its release, and a waiter can give up", async () => {
    const { client, direct, relay } = await scene();
    await direct.create("/lock");
    relay.loseReplyTo("-lock-");
    const first = await client.lock("/lock");
    expect(await direct.children("/lock")).toHaveLength(1);
    const giveUp = new AbortController();
    const [impatient, patient] = [direct.lock("/lock", { signal: giveUp.signal }), direct.lock("/lock")];
    await waitUntil("all three are in line", async () => (await direct.children("/lock")).length === 3);
    giveUp.abort("enough");
    await expect(impatient).rejects.toBe("enough");
    await waitUntil("one has left", async () => (await direct.children("/lock")).length === 2);
    expect(await Promise.race([patient, direct.sync()])).toBeUndefined();

    relay.loseReplyTo("-lock-");
    expect(first.signal.aborted).toBe(false);
    await first.release();
    const second = await patient;
    expect([first.signal.reason.code, second.token > first.token]).toEqual(["Released", true]);
    await client.delete(`/lock/${(await client.children("/lock"))[0]}`);
    await waitUntil("its holder knows", () => second.signal.aborted);
    expect(second.signal.reason.code).toBe("LockLost");
  });

  test("a holder that is cut off hears of its doubt before the next one has the lock, and then of the expiry", async () => {
    const { client, direct, relay } = await scene({ sessionTimeoutMs: BRIEF_SESSION_MS });
    const [states, watch] = [client.states(), await client.watch("/")];
    const held = await client.lock("/a/lock");
    const order: string[] = [];
    const doubt = once(held.signal, "abort").then(() => order.push(held.signal.reason.code));
    relay.cut();
    await direct.lock("/a/lock").then(() => order.push("next holder"));
    await doubt;
    expect(order).toEqual(["SessionInDoubt", "next holder"]);
    await fails(client.get("/"), "NotConnected");
    await held.release();
    relay.mend();
    expect(await take(states, 4)).toEqual(["reconnecting", "in-doubt", "expired", undefined]);
    await fails(client.get("/"), "SessionExpired");
    await fails(take(watch, 2), "SessionExpired");
  });

  test("an election names each leader in turn", async () => {
    const { client, direct } = await scene();
    const leaders = direct.election("/e").leaders();
    expect(await take(leaders, 1)).toEqual([undefined]);
    const [named, first] = await Promise.all([take(leaders, 1), client.election("/e").campaign("first")]);
    const second = direct.election("/e").campaign("second");
    await client.close();
    expect([first.signal.reason.code, (await second).signal.aborted]).toEqual(["Closed", false]);
    await waitUntil("the second is named", async () => String((await take(leaders, 1))[0]) === "second");
    expect(named.map(String)).toEqual(["first"]);
  });

  test("a cache follows its subtree, also through what changed while it had no connection", async () => {
    const { client, direct, relay } = await scene();
    for (const path of ["/c/kept", "/c/gone/deep", "/c/edited"]) await direct.create(path, "old", { parents: true });
    await direct.create("/c/secret", "", { acl: [{ scheme: "ip", id: "192.0.2.1", permissions: "r" }] });
    const cache = await client.cache("/c");
    expect([cache.current, cache.children("/c").sort()]).toEqual([true, ["edited", "gone", "kept"]]);
    const changes = cache.changes();
    const told = async (count) =>
      (await take(changes, count)).map(({ type, path, node }) => `${type} ${path} ${node.data}`);
    await direct.create("/c/live", "new");
    expect(await told(1)).toEqual(["created /c/live new"]);

    relay.cut();
    await waitUntil("it knows that it is stale", () => !cache.current);
    await direct.transaction([
      { op: "delete", path: "/c/gone/deep" },
      { op: "delete", path: "/c/gone" },
      { op: "set", path: "/c/edited", data: "new" },
      { op: "create", path: "/c/kept/added", data: "new" },
    ]);
    relay.mend();
    expect((await told(4)).sort()).toEqual([
      "changed /c/edited new",
      "created /c/kept/added new",
      "deleted /c/gone ",
      "deleted /c/gone/deep old",
    ]);
    await waitUntil("it is current", () => cache.current);
    expect([cache.get("/c/gone"), cache.children("/c").sort()]).toEqual([undefined, ["edited", "kept", "live"]]);
  });
}
