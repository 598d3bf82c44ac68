// Writes a sample of what the built server stores: npx tsx integration-tests/stored-data/write.ts NAME
import { cpSync, rmSync, writeFileSync } from "node:fs";
import { join, relative } from "node:path";
import { type Client, connect, CREATOR_ACL, op } from "../../keeper/client/index.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";
import type { Report } from "../../keeper/tools/inspect/report.js";
import { CreateMode, Permission } from "../../keeper/protocol/codes.js";
import { filesOf, snapshotAndTrim, TRIM_AT_ONCE } from "../support/disks.js";
import { type KeeperServer, launchKeeper } from "../support/keeper.js";
import { keeperCommand, outputOf } from "../support/run.js";
import { type Expected, OWNER, PLACES, readNodes } from "./contents.js";

const LONGEST_TTL_MS = 2 ** 40 - 1;
const SESSION_TIMEOUT_MS = 100_000;
const DATA_FILES = /\.snap$|raft-log\/(CURRENT|OWNER|MANIFEST-\d+|\d+\.(log|ldb))$/;

async function createNodes(client: Client, place: string): Promise<void> {
  await client.create(place);
  await client.create(`${place}/null`, null);
  await client.create(`${place}/empty`, "");
  await client.create(`${place}/bytes ü 世界`, Buffer.from(Array.from({ length: 256 }, (_, byte) => byte)));
  await client.create(`${place}/changed`, "first");
  await client.setData(`${place}/changed`, "second");
  await client.setAcl(`${place}/changed`, [
    { scheme: "world", id: "anyone", perms: Permission.Read },
    { scheme: "ip", id: "127.0.0.0/8", perms: Permission.All },
  ]);
  await client.create(`${place}/private`, "guarded", { acl: CREATOR_ACL });
  await client.create(`${place}/ephemeral`, "held", { mode: CreateMode.Ephemeral });

  await client.create(`${place}/queue`);
  for (let count = 0; count < 3; count++) await client.create(`${place}/queue/n-`, "", { mode: CreateMode.Sequential });
  await client.delete(`${place}/queue/n-0000000002`);

  // Only their children keep these two from being reaped.
  await client.multi([
    op.createContainer(`${place}/container`),
    op.create(`${place}/container/child`),
    op.createTtl(`${place}/short-ttl`, "", 1),
    op.create(`${place}/short-ttl/child`),
  ]);
  await client.createContainer(`${place}/unused-container`);
  await client.createTtl(`${place}/long-ttl`, "", LONGEST_TTL_MS);
  await client.multi([op.create(`${place}/rolled-back`), op.delete("/missing")]).catch(() => undefined);
}

/** Leaves every kind of command in the log, and a live session. */
async function fill({ port }: KeeperServer, place: string): Promise<Client> {
  const options = { port, sessionTimeoutMs: SESSION_TIMEOUT_MS, identity: OWNER };
  const first = await connect(options);
  await createNodes(first, place);
  first.destroy();
  const client = await connect({ ...options, session: first.session });

  const doomed = await connect({ port, sessionTimeoutMs: 1_000 });
  await doomed.createContainer(`${place}/reaped`);
  await doomed.create(`${place}/reaped/expired`, "", { mode: CreateMode.Ephemeral });
  doomed.destroy();
  await waitUntil("the container is reaped", async () => !(await client.exists(`${place}/reaped`)));
  return client;
}

async function writeSample(server: KeeperServer, folder: string): Promise<void> {
  const tool = (...args: string[]) => outputOf(keeperCommand(...args, "--config", server.configFile));
  const clients = [await fill(server, PLACES[0])];
  await snapshotAndTrim(server);
  clients.push(await fill(server, PLACES[1]));
  // A start moves the journal into a table file.
  await server.kill();
  await server.start();
  clients.push(await fill(server, PLACES[2]));
  const nodes = await readNodes(clients[2]);
  await server.kill();

  rmSync(folder, { recursive: true, force: true });
  for (const path of filesOf(server, DATA_FILES)) cpSync(path, join(folder, relative(server.dir, path)));
  const { tree } = JSON.parse(await tool("inspect", "--json")) as Report;
  const sessions = clients.map(({ session: { id, password, timeoutMs } }) => {
    return { id: String(id), password: password.toString("hex"), timeoutMs };
  });
  const { zxid, digest } = tree;
  const expected: Expected = { nodes, sessions, tree: { zxid, digest, sessions: tree.sessions } };
  writeFileSync(join(folder, "expected.json"), `${JSON.stringify(expected, undefined, 1)}\n`);

  server.configure({ keeperServer: { archive: { path: join(folder, "archive") } } });
  await server.start();
  await waitUntil("a snapshot is archived", () => server.output().includes("Archived"));
  await tool("backup", "--output", join(folder, "keeper.backup"));
  await server.stop();
}

const name = process.argv[2] ?? "";
if (!/^\w[\w.-]*$/.test(name)) throw new Error("Name the sample, such as version-1");
const cluster = await launchKeeper({ settings: { ...TRIM_AT_ONCE, session_timeout_ms: SESSION_TIMEOUT_MS } });
await writeSample(cluster.servers[0], join(import.meta.dirname, "fixtures", name)).finally(() => cluster.close());
