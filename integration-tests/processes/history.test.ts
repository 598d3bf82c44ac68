import { join } from "node:path";
import { expect, test } from "vitest";
import { CREATOR_ACL, op } from "../../keeper/client/index.js";
import { CreateMode, EventType } from "../../keeper/protocol/codes.js";
import { formatZxid } from "../../keeper/protocol/zxid.js";
import { sessionName } from "../../keeper/server/sessions/session-name.js";
import { connectForTest } from "../support/clients.js";
import { flipMiddleByte, logInfo, snapshotAndTrim, TRIM_AT_ONCE } from "../support/disks.js";
import { keeperCommand, type KeeperServer, runKeeper, startKeeper, startProgram } from "../support/index.js";
import { run, temporaryDir, waitUntil } from "../support/index.js";

const tool = (name: string, server: KeeperServer, ...args: string[]) =>
  runKeeper([name, "--config", server.configFile, ...args]);
const historyOf = async (server: KeeperServer, ...args: string[]) =>
  JSON.parse((await tool("history", server, "--json", ...args)).stdout);
const summaryOf = ({ changes }) => changes.map(({ operation, path, cause }) => `${operation} ${path} ${cause}`);
const refusal = (text: string) => ({ code: 1, stderr: expect.stringContaining(text) });

test("a follower says who deleted a subtree, and puts it back in one write that keeps the rest", async () => {
  const cluster = await startKeeper({ size: 3 });
  const [follower] = await cluster.followers();
  const { port } = await cluster.leader();
  const owner = await connectForTest({ port, identity: "owner:hunter2" });
  const [culprit, leaver] = [
    await connectForTest({ port, identity: "eve \x1b:hunter2" }),
    await connectForTest({ port }),
  ];
  await culprit.auth("digest", "hunter2");
  await culprit.auth("digest", Buffer.from("hunter\xe9", "latin1"));
  await culprit.auth("digest", "owner:hunter2");
  await owner.multi([op.create("/app")]);
  await owner.create("/app/key", "old", { acl: CREATOR_ACL });
  await leaver.create("/app/alive", "", { mode: CreateMode.Ephemeral });
  const enqueue = () => owner.create("/app/n-", "", { mode: CreateMode.Sequential });
  await enqueue();
  const before = formatZxid(owner.lastZxid);
  await enqueue();
  await leaver.close();
  await expect(owner.multi([op.setData("/app", "never"), op.check("/app", 9)])).rejects.toThrow("BadVersion");
  await culprit.removeRecursive("/app", 100);
  const deletion = formatZxid(culprit.lastZxid);
  await owner.create("/application", "written since");

  const [all, text] = await Promise.all([
    historyOf(follower, "/app/"),
    tool("history", follower, "/app/key", "--session", sessionName(culprit.session), "--since", deletion),
  ]);
  expect(all).toMatchObject({ reachesBackTo: { zxid: "0x0" }, isCurrent: true });
  expect(summaryOf(all)).toEqual([
    "create /app multi",
    ...["key", "alive", "n-0000000002", "n-0000000003"].map((name) => `create /app/${name} null`),
    "delete /app/alive closeSession",
    ...["/key", "/n-0000000002", "/n-0000000003", ""].map((name) => `delete /app${name} removeRecursive`),
  ]);
  expect(text.stderr).toContain("when the cluster began");
  expect(text.stdout).toBe(
    `${all.changes.at(-1).time}  ${deletion}  delete  /app/key  session=${sessionName(culprit.session)}  ` +
      "address=127.0.0.1  identities=digest:eve\\ \\x1b,digest,digest,digest:owner  cause=removeRecursive\n",
  );

  const ask = () => startProgram(keeperCommand("rewind", "--config", follower.configFile, "/app", "--to", before));
  const [declined, overtaken] = [ask(), ask()];
  expect(await declined.finish("n\n")).toMatchObject(refusal("Not confirmed"));
  await overtaken.waitFor(/Nodes to create: 3/);
  expect(overtaken.stdout).toContain("/app/alive stays gone, because its session has ended");
  await owner.create("/app", "made again");
  expect(await overtaken.finish("y\n")).toMatchObject(refusal("/app has changed since the preview"));

  await owner.addWatch("/", { recursive: true });
  expect(await tool("rewind", follower, "/app", "--to", before, "--yes")).toMatchObject({ code: 0 });
  const events = [await owner.nextEvent(), await owner.nextEvent(), await owner.nextEvent()];
  const { zxid } = events[0];
  expect(events).toEqual([
    { type: EventType.DataChanged, path: "/app", zxid },
    { type: EventType.Created, path: "/app/key", zxid },
    { type: EventType.Created, path: "/app/n-0000000002", zxid },
  ]);
  expect(String((await owner.getData("/app/key")).data)).toBe("old");
  await expect((await connectForTest({ port })).getData("/app/key")).rejects.toThrow("NoAuth");
  expect(String((await owner.getData("/application")).data)).toBe("written since");
  expect(await enqueue()).toBe("/app/n-0000000004");
  const { changes } = await historyOf(follower, "/app", "--since", String(zxid));
  expect(changes[0]).toMatchObject({ operation: "setData", identities: ["super:operator"], address: null });
});

test("the archive reaches further back than the server's files, and each says how far", async () => {
  const archive = join(temporaryDir(), "archive");
  const settings = { ...TRIM_AT_ONCE, snapshots_to_keep: 1, max_request_size: 4096 };
  // A rewind needs no login, even where clients do.
  const keeperServer = { archive: { path: archive }, authentication: { required_schemes: "digest" } };
  const [server] = (await startKeeper({ settings, keeperServer })).servers;
  const client = await connectForTest({ port: server.port, identity: "owner:secret" });
  await client.create("/app", "first");
  const { ctime } = await client.stat("/app");
  await waitUntil("the clock has moved on", () => Date.now() > ctime);
  await client.create("/large");
  for (const name of "ab") await client.create(`/large/${name}`, Buffer.alloc(3000));
  const whole = formatZxid(client.lastZxid);
  await client.removeRecursive("/large", 9);
  await client.setData("/app", "second");
  await snapshotAndTrim(server);
  await client.setData("/app", "third");
  expect((await logInfo(server)).first).toBeGreaterThan(5);

  const to = new Date(ctime).toISOString();
  const [history, large, future] = await Promise.all([
    historyOf(server, "/app"),
    tool("rewind", server, "/large", "--to", whole, "--yes"),
    tool("rewind", server, "/app", "--to", "0xffff", "--yes"),
  ]);
  expect(summaryOf(history)).toEqual(["create /app null", "setData /app null", "setData /app null"]);
  expect([large, future]).toMatchObject([refusal("too large for one write"), refusal("lies in the future")]);
  expect(await tool("rewind", server, "/app", "--to", to, "--yes")).toMatchObject({ code: 0 });
  expect(await client.getData("/app")).toMatchObject({ data: Buffer.from("first"), stat: { version: 3 } });

  const elsewhere = ["--", `--keeper_server.archive.path=${join(temporaryDir(), "empty")}`];
  const [own, tooEarly] = await Promise.all([
    historyOf(server, "/app", ...elsewhere),
    tool("rewind", server, "/app", "--to", to, "--yes", ...elsewhere),
  ]);
  expect(summaryOf(own)).toEqual(["setData /app null", "setData /app multi"]);
  expect(tooEarly).toMatchObject(refusal(`out of reach. The history reaches back to ${own.reachesBackTo.time}`));
});

test("without a quorum, history shows what the server has, and a rewind is refused", async () => {
  const cluster = await startKeeper({
    size: 2,
    settings: { operation_timeout_ms: 3000, min_session_timeout_ms: 3000 },
  });
  const [server, other] = cluster.servers;
  const client = await connectForTest({ port: server.port });
  const silent = await connectForTest({ port: server.port, sessionTimeoutMs: 3000 });
  await silent.create("/lock", "", { mode: CreateMode.Ephemeral });
  await client.stat("/lock", { watch: true });
  silent.destroy();
  await client.nextEvent();
  await other.kill();
  const [history, rewind] = await Promise.all([
    historyOf(server, "/"),
    tool("rewind", server, "/", "--to", "1", "--yes"),
  ]);
  expect(history.isCurrent).toBe(false);
  expect(summaryOf(history).slice(-2)).toEqual(["create /lock null", "delete /lock expireSession"]);
  expect(rewind).toMatchObject(refusal("out of touch with a leader"));
});

test("a backup goes through a pipe and is checked, and the restored cluster's history begins there", async () => {
  const [source, target] = await Promise.all([startKeeper(), startKeeper({ start: false })]).then((clusters) =>
    clusters.map(({ servers }) => servers[0]),
  );
  await (await connectForTest({ port: source.port })).create("/app", "backed up");
  const file = join(temporaryDir(), "keeper.backup");
  const backup = keeperCommand("backup", "--config", source.configFile, "--output", "-");
  expect(await run(["sh", "-c", '"$@" | cat > "$0"', file, ...backup])).toMatchObject({ code: 0, stdout: "" });
  const report = JSON.parse((await runKeeper(["inspect", "--input", file, "--json"])).stdout);
  expect(report).toMatchObject({
    backup: { path: file },
    largestSubtrees: { byDataBytes: expect.arrayContaining([{ path: "/app", znodes: 1, dataBytes: 9 }]) },
  });
  await tool("restore", target, "--input", file);
  expect(await runKeeper(["inspect", "--input", flipMiddleByte(file)])).toMatchObject(refusal(file));

  await target.start();
  const client = await connectForTest({ port: target.port });
  await client.delete("/app");
  const { reachesBackTo } = await historyOf(target, "/app");
  expect(await tool("rewind", target, "/app", "--to", reachesBackTo.zxid, "--yes")).toMatchObject({ code: 0 });
  expect(String((await client.getData("/app")).data)).toBe("backed up");
});
