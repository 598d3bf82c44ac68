import { promisify } from "node:util";
import zookeeper from "node-zookeeper-client";
import { expect, onTestFinished, test } from "vitest";
import { startKeeper, waitUntil } from "../support/index.js";

const { ACL, CreateMode, Event, Exception, Id, Permission, State } = zookeeper;

/** Its own list of servers is shuffled, so the test sets the order afterwards. */
async function connectInOrder(servers: readonly { host: string; port: number; address: string }[]) {
  const client = zookeeper.createClient(servers.map((server) => server.address).join(","), { spinDelay: 50 });
  client.connectionManager.servers = servers.map(({ host, port }) => ({ host, port }));
  onTestFinished(() => client.close());
  client.connect();
  await waitUntil("the client connects", () => client.getState() === State.SYNC_CONNECTED);
  const call = (method: string, ...args: unknown[]) => promisify(client[method]).apply(client, args);
  return { client, call };
}

test("node-zookeeper-client keeps its session, ephemerals, watches and credentials when the leader dies", async () => {
  const cluster = await startKeeper({ size: 3 });
  const [leader, followers] = [await cluster.leader(), await cluster.followers()];
  const moving = await connectInOrder([leader, ...followers]);
  const staying = await connectInOrder(followers);
  const session = Buffer.from(moving.client.getSessionId());
  const events: [number, string][] = [];
  const watcher = (event: { type: number; path: string }) => events.push([event.type, event.path]);
  let connections = 0;
  moving.client.on("connected", () => connections++);

  await moving.call("mkdirp", "/app/members");
  const member = await moving.call("create", "/app/members/m-", CreateMode.EPHEMERAL_SEQUENTIAL);
  expect(member).toBe("/app/members/m-0000000000");
  moving.client.addAuthInfo("digest", Buffer.from("ann:secret"));
  await moving.call("create", "/private", Buffer.from("mine"), [new ACL(Permission.ALL, new Id("auth", ""))]);
  await moving.call("getData", "/app", watcher);
  await moving.call("exists", "/app/late", watcher);

  await leader.kill();
  const transaction = staying.client.transaction().check("/app", 0).setData("/app", Buffer.from("new"));
  await promisify(transaction.create("/app/late").commit).call(transaction);
  await waitUntil("both watches fire", () => connections > 0 && events.length === 2);

  expect(events.sort()).toEqual([
    [Event.NODE_CREATED, "/app/late"],
    [Event.NODE_DATA_CHANGED, "/app"],
  ]);
  expect((await moving.call("exists", member)).ephemeralOwner).toEqual(session);
  expect(String(await moving.call("getData", "/private"))).toBe("mine");
  await expect(staying.call("getData", "/private")).rejects.toMatchObject({ code: Exception.NO_AUTH });
  await expect(staying.call("remove", "/app", -1)).rejects.toMatchObject({ code: Exception.NOT_EMPTY });

  moving.client.close();
  await expect.poll(() => staying.call("getChildren", "/app/members"), { timeout: 20_000 }).toEqual([]);
});
