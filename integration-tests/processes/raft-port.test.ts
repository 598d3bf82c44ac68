import { once } from "node:events";
import { readdirSync } from "node:fs";
import { connect, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished, test } from "vitest";
import { patientClientOf } from "../support/clients.js";
import { type KeeperServer, outputOf, startKeeper, waitUntil } from "../support/index.js";

const descriptorsOf = ({ pid }: KeeperServer) => readdirSync(`/proc/${pid}/fd`).map(Number);

async function idleConnection({ host, raftPort }: KeeperServer): Promise<Socket> {
  const socket = connect(raftPort, host).on("error", () => {});
  onTestFinished(() => void socket.destroy());
  await once(socket.resume(), "connect");
  return socket;
}

/** Leaves the server `spare` more descriptors. With 0 it gets none, even if it closes some. */
async function limitDescriptors(server: KeeperServer, spare: number): Promise<void> {
  const earlier = descriptorsOf(server);
  await sleep(200);
  // Leaves out those that are open only for a moment.
  const used = new Set(descriptorsOf(server).filter((descriptor) => earlier.includes(descriptor)));
  let limit = 0;
  for (let free = 0; free < spare; limit++) if (!used.has(limit)) free++;
  await outputOf(["prlimit", `--pid=${server.pid}`, `--nofile=${limit}:`]);
}

test("400 idle connections to the Raft port neither use up descriptors nor lock a peer out", async () => {
  const cluster = await startKeeper({ size: 3 });
  const leader = await cluster.leader();
  const [follower, other] = await cluster.followers();
  await limitDescriptors(leader, 100);
  await follower.kill();
  const idle: Socket[] = [];
  for (let count = 0; count < 400; count++) idle.push(await idleConnection(leader));
  await waitUntil("the oldest are closed", () => idle.filter((socket) => !socket.destroyed).length <= 64);
  await follower.start();
  await other.kill();
  await (await patientClientOf(follower)).create("/through-the-crowd");
  expect([leader.running, /EMFILE/.test(leader.output())]).toEqual([true, false]);
});

test("a server that cannot accept, dial or look up a name for want of descriptors lives, and connects later", async () => {
  const cluster = await startKeeper({ size: 3, start: false });
  const [starved, byAddress, byName] = cluster.servers;
  byName.member = { hostname: "localhost" };
  cluster.setMembers(cluster.servers);
  starved.launch();
  await starved.waitListening();
  await limitDescriptors(starved, 0);
  for (const peer of [byAddress, byName]) peer.launch();
  await idleConnection(starved);
  for (const failure of [/Cannot reach server 2.*EMFILE/, /Cannot reach server 3.*does not resolve/]) {
    await waitUntil(`it logs ${failure}`, () => failure.test(starved.output()));
  }
  await limitDescriptors(starved, 500);
  await cluster.waitServing(cluster.servers);
  await (await patientClientOf(starved)).create("/fed");
});

test("a lone server whose first caller comes when it cannot load gRPC lives, and loads it later", async () => {
  const [server] = (await startKeeper()).servers;
  await limitDescriptors(server, 1);
  await idleConnection(server);
  await waitUntil("it is refused", () => /Refused a connection to the Raft port/.test(server.output()));
  await limitDescriptors(server, 100);
  await once(await idleConnection(server), "data");
});
