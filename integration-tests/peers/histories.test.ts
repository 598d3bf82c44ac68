// Orders of events in which a careless rule would lose an acknowledged write. docs/raft.md argues the rules.
import { cpSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { op } from "../../keeper/client/index.js";
import { ErrorCode } from "../../keeper/protocol/codes.js";
import { patientClientOf } from "../support/clients.js";
import { lastWords } from "../support/disks.js";
import { type KeeperServer, runKeeper } from "../support/index.js";
import { allInStep, errorOf, expectNoService, inspect, killAll, logged, makeLeader } from "../support/scenes.js";
import { namesAt, preload, put, startBrisk } from "../support/scenes.js";

/** Two upper election timeouts. That nothing happens can only be shown by giving it the time. */
const WATCH_MS = 2000;

async function expectNobodyServes(servers: readonly KeeperServer[]): Promise<void> {
  await Promise.all(servers.map((server) => server.waitListening()));
  for (const untilMs = performance.now() + WATCH_MS; performance.now() < untilMs; await sleep(100)) {
    await Promise.all(servers.map(expectNoService));
  }
}

test("an abandoned recovery gives way to the quorum that went on, and its history is set aside", async () => {
  const cluster = await startBrisk({ size: 3 });
  const [survivor, ...others] = cluster.servers;
  await put(survivor, "early");
  await allInStep(cluster);
  await killAll(others);
  expect(await survivor.ask("rcvr", 30_000)).toBe("ok");
  await logged(survivor, /Force recovery is waiting/);
  await survivor.stop();
  const abandoned = await inspect(survivor);
  expect(abandoned).toMatchObject({ recovering: true, epoch: 1 });

  await cluster.start(others);
  const names = Array.from({ length: 100 }, (_, at) => `late-${at}`);
  await put(others[0], ...names);
  await survivor.start();
  for (const server of cluster.servers) expect(await namesAt(server)).toEqual(["early", ...names].sort());

  await survivor.stop();
  const { setAside, epoch } = await inspect(survivor);
  expect([setAside.length, epoch]).toEqual([1, 0]);
  const { identity, tree } = abandoned;
  expect(await inspect(survivor, "--set-aside", setAside[0])).toMatchObject({ identity, tree, problems: [] });
});

test("a copy of another member's folders does not vote", async () => {
  const cluster = await startBrisk({ size: 3 });
  const [complete, copy, stale] = cluster.servers;
  await put(stale, "early");
  await allInStep(cluster);
  await stale.stop();
  await put(complete, "late");
  await killAll([complete, copy]);
  copy.wipe();
  for (const folder of ["logDir", "snapshotDir"]) cpSync(stale[folder], copy[folder], { recursive: true });
  expect((await runKeeper(["inspect", "--config", copy.configFile])).stdout).toContain("this is the log of server 3");

  for (const server of [copy, stale]) server.launch();
  await logged(copy, /is the log of server 3, and this is server 2/);
  await expectNobodyServes([copy, stale]);
  await complete.start();
  for (const server of cluster.servers) expect(await namesAt(server)).toEqual(["early", "late"]);
});

test("the old partner of a pair does not lead a wiped survivor", async () => {
  const cluster = await startBrisk({ size: 2 });
  const [survivor, oldPartner] = cluster.servers;
  await put(survivor, "early");
  await oldPartner.kill();
  const newPartner = await cluster.add();
  cluster.setMembers([survivor, newPartner]);
  expect(await survivor.ask("rcvr", 30_000)).toBe("ok");
  await newPartner.start();
  await put(survivor, "late");

  oldPartner.launch();
  await survivor.kill();
  survivor.wipe();
  newPartner.signal("SIGSTOP");
  survivor.launch();
  await expectNobodyServes([survivor, oldPartner]);

  newPartner.signal("SIGCONT");
  await logged(newPartner, /server 1 has lost its data.*send rcvr to this one/);
  expect(await newPartner.ask("rcvr", 30_000)).toBe("ok");
  for (const server of [survivor, newPartner]) expect(await namesAt(server)).toEqual(["early", "late"]);
  await expectNoService(oldPartner);
});

/** Makes the server a build with one more write, which acts like setData. */
function addOpcode(server: KeeperServer, opcode: number, listedAtVersion?: number): void {
  preload(
    server,
    `const { WRITES } = await import(BUILT + "state/operations/catalogue.js");
     const { WRITE_VERSIONS } = await import(BUILT + "state/index.js");
     WRITES.set(${opcode}, WRITES.get(5));
     if (${listedAtVersion}) WRITE_VERSIONS.set(${opcode}, ${listedAtVersion});`,
  );
}

const NEW_OPCODE = 900;
const NEW_WRITE = { ...op.setData("/node", "new"), opcode: NEW_OPCODE };
const UNKNOWN_OPCODE = /log entry \d+ holds a command of opcode 900, which needs a newer version/;

test("a newer build's write is refused until the cluster has its version, and stops servers that meet it anyway", async () => {
  const cluster = await startBrisk({ size: 3 });
  const [newer, ...others] = cluster.servers;
  await put(newer, "node");
  const restartWith = async (listedAtVersion?: number) => {
    await newer.kill();
    addOpcode(newer, NEW_OPCODE, listedAtVersion);
    await newer.start();
    await allInStep(cluster);
    await makeLeader(others[0]);
    return patientClientOf(newer);
  };
  for (const listedAtVersion of [undefined, 3]) {
    const client = await restartWith(listedAtVersion);
    expect(await errorOf(client, NEW_WRITE)).toBe(ErrorCode.Unimplemented);
    await client.sync();
    expect(await client.exists("/node")).toMatchObject({ version: 0 });
  }

  // A build that lists it under a version that is already in use.
  void errorOf(await restartWith(1), NEW_WRITE);
  for (const server of others) expect(await lastWords(server)).toMatch(UNKNOWN_OPCODE);
});

test("a lone server that goes back a build stops at the write that it does not know, and loses nothing", async () => {
  const [server] = (await startBrisk({ start: false })).servers;
  addOpcode(server, NEW_OPCODE, 1);
  await server.start();
  await put(server, "node");
  expect(await errorOf(await patientClientOf(server), NEW_WRITE)).toBe(ErrorCode.Ok);
  await server.kill();

  server.env = {};
  server.launch();
  expect(await lastWords(server)).toMatch(UNKNOWN_OPCODE);
  const inspected = await runKeeper(["inspect", "--config", server.configFile]);
  expect(inspected).toMatchObject({ code: 1, stdout: expect.stringMatching(UNKNOWN_OPCODE) });

  addOpcode(server, NEW_OPCODE, 1);
  await server.start();
  expect(String((await (await patientClientOf(server)).getData("/node")).data)).toBe("new");
});

test("a survivor that another recovery has outranked cannot recover again over it", async () => {
  const cluster = await startBrisk({ size: 5 });
  const [outranked, winner, ...lost] = cluster.servers;
  await put(outranked, "early");
  await allInStep(cluster);
  await namesAt(winner);
  await killAll(lost);
  const fresh = [await cluster.add(), await cluster.add()];
  cluster.setMembers([outranked, ...fresh], [outranked]);
  expect(await outranked.ask("rcvr", 30_000)).toBe("ok");
  await logged(outranked, /Force recovery is waiting/);
  await expectNobodyServes([outranked, winner]);
  await outranked.kill();

  cluster.setMembers([winner, ...fresh]);
  expect(await winner.ask("rcvr", 30_000)).toBe("ok");
  await cluster.start(fresh);
  await put(winner, "late");

  outranked.launch();
  await outranked.waitListening();
  for (const server of fresh) await logged(outranked, new RegExp(`Connected to server ${server.id} `));
  expect(await outranked.ask("rcvr", 30_000)).toMatch(/^Force recovery is refused/);
  await expectNoService(outranked);
  for (const server of [winner, ...fresh]) expect(await namesAt(server)).toEqual(["early", "late"]);
});

test("an empty server does not join another cluster that dials its address", async () => {
  const [own, other] = await Promise.all([1, 2].map(() => startBrisk({ size: 3, start: false })));
  const [empty, ...peers] = own.servers.toReversed();
  empty.raftPort = other.servers[2].raftPort;
  own.setMembers(own.servers);
  await Promise.all([own.start(peers), other.start()]);
  await Promise.all([put(peers[0], "own"), put(other.servers[0], "other")]);
  await allInStep(other);
  await other.servers[2].kill();

  for (const peer of peers) peer.signal("SIGSTOP");
  empty.launch();
  await logged(empty, /This server joins it only if its config file lists a server of that cluster/);
  await expectNobodyServes([empty]);
  for (const peer of peers) peer.signal("SIGCONT");
  await put(empty, "new");
  expect(await namesAt(empty)).toEqual(["new", "own"]);
  expect(await namesAt(other.servers[0])).toEqual(["other"]);
});
