import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { ErrorCode } from "../../keeper/protocol/codes.js";
import { connectForTest } from "../support/clients.js";
import { keeperCommand, startProgram, waitUntil } from "../support/index.js";
import { QUICK_START_ENV } from "../support/run.js";
import { zooServers } from "../support/zoo-servers.js";

/** The digest of super:secret. */
const SUPER = "keeper.keeper_server.superdigest=super:lK75jTNcA+U9vtVEw5vB51mj/w4=";

test("servers that each call themselves 0.0.0.0 learn real hosts, and only the superuser may reconfigure", async () => {
  const servers = await zooServers(3);
  for (const own of servers) {
    const host = (server) => (server === own ? "0.0.0.0" : "127.0.0.1");
    const lines = servers.map((server) => `server.${server.id}=${host(server)}:${server.quorumPort}:1;${server.port}`);
    own.configure([...lines, "reconfigEnabled=true", SUPER]);
    own.launch();
  }
  for (const server of servers) await server.waitServing();
  const listedBy = async ({ host, port }) => {
    const client = await connectForTest({ host, port });
    return String((await client.getData("/zookeeper/config")).data);
  };
  // Only another leader can say where the founder is. Until then, clients are sent nowhere.
  const atFirst = await listedBy(servers[0]);
  const unplaced = servers.find(({ id }) => atFirst.includes(`server.${id}=0.0.0.0`));
  expect(atFirst.includes(";")).toBe(unplaced === undefined);
  const founder = unplaced ?? servers[0];
  await founder.stop();
  const [one, other] = servers.filter((server) => server !== founder);
  const lines = servers.map(({ id, quorumPort, port }) => {
    return `server.${id}=127.0.0.1:${quorumPort}:0:participant;0.0.0.0:${port}\n`;
  });
  await waitUntil("every host is real", () =>
    listedBy(one).then(
      (text) => text.startsWith(lines.join("")),
      () => false,
    ),
  );

  const leaving = String(founder.id);
  const stranger = await connectForTest({ host: other.host, port: other.port });
  await expect(stranger.reconfig({ leaving })).rejects.toMatchObject({ code: ErrorCode.NoAuth });
  const admin = await connectForTest({ host: other.host, port: other.port, identity: "super:secret" });
  expect(String((await admin.reconfig({ leaving })).data)).not.toContain(`server.${leaving}=`);
});

test("a standalone server keeps ZooKeeper's guards, and grows into an ensemble with its data", async () => {
  const servers = await zooServers(2);
  const [first, second] = servers;
  first.configure([]);
  first.launch();
  await first.waitServing();
  const client = await connectForTest({ host: first.host, port: first.port });
  await client.create("/a", "kept");
  const withTtl = client.createTtl("/ttl", "", 1000);
  await expect(withTtl).rejects.toMatchObject({ code: ErrorCode.Unimplemented });
  await expect(client.create("/large", Buffer.alloc(1 << 20))).rejects.toThrow();

  expect(await first.ask("srvr")).toContain("Mode: standalone");
  await first.stop();
  first.configure(["standaloneEnabled=false", `server.0=localhost:${first.quorumPort}:1`]);
  first.launch();
  await first.waitServing();
  expect(await first.ask("mntr")).toContain("zk_server_state\tleader\n");

  await first.stop();
  for (const server of servers) {
    server.configure(servers.map(({ id, quorumPort }) => `server.${id}=localhost:${quorumPort}:1`));
    server.launch();
  }
  await second.waitServing();
  const later = await connectForTest({ host: second.host, port: second.port });
  expect(String((await later.getData("/a")).data)).toBe("kept");
});

test("maxCnxns closes one socket too many, from whatever address, until another has gone", async () => {
  const [server] = await zooServers(1);
  server.configure(["maxCnxns=2"]);
  server.launch();
  await server.waitServing();
  const enter = () => waitUntil("there is room", () => connectForTest({ port: server.port }).catch(() => undefined));
  const [first, second] = [await enter(), await enter()];
  const ruok = (): Promise<string> =>
    text(connect({ host: server.host, port: server.port, localAddress: "127.0.0.2" }).end("ruok")).catch(() => "");
  expect(await ruok()).toBe("");
  await waitUntil("it is logged", () => server.output().includes("Too many connections 2 - max is 2"));
  await second.create("/still-served");
  await first.close();
  await waitUntil("it answers again", async () => (await ruok()) === "imok");
});

test("a server does not start empty beside ZooKeeper's data", async () => {
  const [server] = await zooServers(1);
  server.configure([]);
  mkdirSync(join(server.dir, "version-2"));
  writeFileSync(join(server.dir, "version-2/snapshot.5"), "not whole");
  server.launch();
  await expect(server.waitServing()).rejects.toThrow(/version-2/);
});

test("in the image, the id of a variable is kept in myid", async () => {
  const [{ dir, port }] = await zooServers(1);
  const variables = { ALLOW_ANONYMOUS_LOGIN: "yes", ZOO_SERVER_ID: "7", ZOO_PORT_NUMBER: `${port}` };
  const env = { ...QUICK_START_ENV, ...variables, KEEPER_IMAGE_ROOT: dir, ZOO_CFG_clientPortAddress: "127.0.0.1" };
  // Naming the file keeps a test that runs as root from becoming the image's user.
  startProgram(keeperCommand("--config", join(dir, "opt/bitnami/zookeeper/conf/zoo.cfg")), { env });
  await waitUntil("it serves", () => connectForTest({ port }).catch(() => undefined));
  expect(readFileSync(join(dir, "bitnami/zookeeper/data/myid"), "utf8")).toBe("7\n");
});
