// keeper status, top and close-session, as in docs/status.md.
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { connect, CREATOR_ACL, fourLetter } from "../../keeper/client/index.js";
import { CreateMode } from "../../keeper/protocol/codes.js";
import { askCluster } from "../../keeper/tools/status/ask.js";
import { clientOf, connectForTest } from "../support/clients.js";
import { type KeeperServer, runKeeper, sharedKeeper, startKeeper, temporaryDir } from "../support/index.js";
import { allInStep } from "../support/scenes.js";

const PATIENCE = { timeout: 45_000 };
const EPHEMERAL = { mode: CreateMode.Ephemeral };
const superdigest = `super:${createHash("sha1").update("super:pw").digest("base64")}`;

const keeper = (tool: string, { address }: KeeperServer, ...args: string[]) =>
  runKeeper([tool, "-h", address, ...args]);
const ask = (server: KeeperServer, word: string, request?: object) =>
  askCluster<Record<string, never>>({ servers: [server], options: {} }, word, request);
const hex = (id: bigint) => `0x${id.toString(16)}`;

describe("three servers", () => {
  const cluster = sharedKeeper({ size: 3, keeperServer: { superdigest } });

  test("top finds the writer and the reader on other servers, and keeps a closed subtree's names to itself", async () => {
    const [first, second, third] = cluster().servers;
    const writer = await clientOf(first, { identity: "alice:pw" });
    const reader = await clientOf(second);
    await Promise.all([
      writer.create("/app"),
      writer.create("/app/hot"),
      writer.create("/app/large", "x".repeat(9000)),
    ]);
    await writer.create("/app/private", "", { acl: CREATOR_ACL });
    await reader.sync();
    let isBusy = true;
    const load = (async () => {
      while (isBusy) {
        await Promise.all([
          writer.setData("/app/hot", ""),
          writer.setData("/app/private", ""),
          reader.getData("/app/large"),
        ]);
      }
    })();
    try {
      const top = () => ask(third, "ctop", { by: "writes" });
      await expect.poll(top, PATIENCE).toMatchObject({
        missing: [],
        sessions: [{ id: hex(writer.session.id), serverId: 1, reads: 0 }],
        subtrees: [{ path: "/app" }, { path: "/app/hot" }],
      });
      const text = async () => (await keeper("top", third, "--by", "bytes", "--limit", "1", "--depth", "1")).stdout;
      await expect
        .poll(text, PATIENCE)
        .toMatch(
          new RegExp(`^.+ bytes a second.+\n\n.+\n.+ ${hex(reader.session.id)} +2 +127.0.0.1:\\d+\n\n.+\n.+ /app\n$`),
        );
    } finally {
      isBusy = false;
      await load;
    }
  });

  test("a follower closes another server's session, whose lock goes and whose client cannot come back", async () => {
    const [asked, other] = await cluster().followers();
    const holder = await connectForTest({ port: other.port, sessionTimeoutMs: 90_000 });
    await holder.create("/lock", "", EPHEMERAL);
    const name = hex(holder.session.id);
    expect(await keeper("close-session", asked, name)).toMatchObject({ code: 0, stdout: `Closed session ${name}\n` });
    expect(await (await clientOf(asked)).exists("/lock")).toBeUndefined();
    await holder.closed;
    await expect(connect({ port: other.port, session: holder.session })).rejects.toThrow("SessionExpired");
    await expect(ask(asked, "cses", { session: name })).rejects.toThrow(`there is no session ${name}`);
  });

  test("closing a session takes the right to delete its ephemeral nodes", async () => {
    const [server] = cluster().servers;
    await (await clientOf(server, { identity: "alice:pw" })).create("/guarded", "", { acl: CREATOR_ACL });
    for (const identity of ["alice:pw", "super:pw"]) {
      const holder = await connectForTest({ port: server.port, identity: "alice:pw", sessionTimeoutMs: 90_000 });
      await holder.create("/guarded/lock", "", EPHEMERAL);
      const close = (identity?: string) => ask(server, "cses", { session: String(holder.session.id), identity });
      for (const other of [undefined, "super:wrong"]) await expect(close(other)).rejects.toThrow("may not delete");
      expect(await holder.exists("/guarded/lock")).toBeDefined();
      expect(await close(identity)).toEqual({ closed: hex(holder.session.id) });
    }
  });

  test.each([
    ["ctop", "[]", "must be a JSON object"],
    ["ctop", '{"depth":99}', "depth must be from 1 to 8"],
    ["cses", '{"identity":"alice:secret', "must be a JSON object"],
    ["cses", '{"session":5}', "a session id is a string"],
    ["cses", '{"session":"18446744073709551616"}', "a session id is a string"],
    ["cses", '{"session":"1","identity":5}', "must be user:password"],
  ])("%s refuses %s", async (word, argument, reason) => {
    const [{ host, port }] = cluster().servers;
    expect(JSON.parse(await fourLetter(host, port, word, { argument }))).toEqual({
      error: expect.stringContaining(reason),
    });
  });

  test("a follower's status follows the cluster from health through a frozen server to a lost quorum", async () => {
    await allInStep(cluster());
    const leader = await cluster().leader();
    const [asked, other] = await cluster().followers();
    const rowOf = ({ id, address }: KeeperServer, rest: string) =>
      new RegExp(`^ *${id} +${address} +\\S+ +${rest}`, "m");
    // A server on a busy machine may miss its second to answer.
    const shows = (code: number, ...patterns: RegExp[]) =>
      vi.waitFor(async () => {
        const result = await keeper("status", asked);
        for (const pattern of patterns) expect(result).toMatchObject({ code, stdout: expect.stringMatching(pattern) });
      }, PATIENCE);
    await shows(
      0,
      /^Healthy: 3 of 3\. 1 voter may be stopped/,
      rowOf(leader, "leader +ok +0 +\\d+ +\\d+\\.\\d+\\.\\d+$"),
    );
    other.signal("SIGSTOP");
    await shows(2, /^Degraded: 2 of 3\. Stop no voter/, rowOf(other, "- +unreachable"));

    await Promise.all([other.kill(), leader.kill()]);
    const lost = await runKeeper(["status", "--json", "-h", `${leader.address},${asked.address}`]);
    expect(lost.code).toBe(3);
    expect(JSON.parse(lost.stdout)).toMatchObject({ summary: "No quorum: 1 of 3", leaderId: null, serverId: asked.id });
    expect((await ask(asked, "ctop", {})).missing).toEqual([leader.id, other.id].sort());
    expect(await keeper("status", leader)).toMatchObject({ code: 1, stderr: expect.stringContaining("refused") });
  });
});

test("the allow list and a client password are obeyed", async () => {
  const keeperServer = { four_letter_word_allow_list: "ruok,mntr,ctop,cses", client_password: "word", superdigest };
  const [server] = (await startKeeper({ keeperServer })).servers;
  expect(await keeper("status", server)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("does not answer clst. Add that word to its four_letter_word_allow_list"),
  });
  const client = await connectForTest({ port: server.port, password: "word", sessionTimeoutMs: 90_000 });
  const reading = setInterval(() => void client.exists("/app").catch(() => undefined), 50);
  onTestFinished(() => clearInterval(reading));
  const session = hex(client.session.id);
  await expect
    .poll(() => ask(server, "ctop", {}), PATIENCE)
    .toMatchObject({ sessions: [{ id: session }], subtrees: [] });
  await expect(ask(server, "cses", { session, identity: "alice:pw" })).rejects.toThrow("the identity of superdigest");
  expect(await ask(server, "cses", { session, identity: "super:pw" })).toEqual({ closed: session });
});

test("a server whose archive cannot be written is degraded", async () => {
  const file = join(temporaryDir(), "file");
  writeFileSync(file, "");
  const [server] = (await startKeeper({ keeperServer: { archive: { path: join(file, "archive") } } })).servers;
  await expect
    .poll(() => ask(server, "clst"), PATIENCE)
    .toMatchObject({
      summary: "Degraded: 1 of 1",
      members: [{ role: "leader", health: "degraded", problems: ["cannot store to its archive"] }],
    });
});
