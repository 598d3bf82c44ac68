// The longer stories of docs/membership.md. They need only Node, and are here because they wait.
import { renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { patientClientOf } from "../support/clients.js";
import { waitUntil } from "../support/index.js";
import { Pipeline } from "../support/pipeline.js";
import { allInStep, expectNoService, killAll, logged, makeLeader, memberLine } from "../support/scenes.js";
import { membersBecome, namesAt, preload, put, startBrisk } from "../support/scenes.js";

test.each(["is down", "is up with its old file"])(
  "one grows to three when the two empty servers start first, while the first %s",
  { tags: ["slow"] },
  async (state) => {
    const cluster = await startBrisk();
    const [first] = cluster.servers;
    await put(first, "data");
    if (state === "is down") await first.stop();
    const fresh = [await cluster.add(), await cluster.add()];
    cluster.setMembers(cluster.servers, fresh);
    for (const server of fresh) server.launch();
    if (first.running) {
      for (const server of fresh) await logged(server, /not standing: server 1 .*belongs to a cluster/);
      await Promise.all(fresh.map(expectNoService));
    } else {
      // They cannot know of the data, and found a cluster. It gives way, since no client has used it.
      await cluster.waitServing(fresh);
    }

    cluster.setMembers(cluster.servers, [first]);
    if (!first.running) first.launch();
    await membersBecome(first, cluster.servers);
    for (const server of fresh) expect(await namesAt(server)).toEqual(["data"]);
  },
);

test("empty servers with start_as_follower found nothing while the server with the data is down", async () => {
  const cluster = await startBrisk();
  const [first] = cluster.servers;
  await put(first, "data");
  await first.stop();
  const fresh = [await cluster.add(), await cluster.add()];
  for (const server of fresh) server.member = { start_as_follower: true };
  cluster.setMembers(cluster.servers);
  for (const server of fresh) server.launch();
  for (const server of fresh) await logged(server, /not standing: start_as_follower is set/);
  await Promise.all(fresh.map(expectNoService));
  await first.start();
  await membersBecome(first, cluster.servers);
  expect(await namesAt(fresh[0])).toEqual(["data"]);
});

test("a leader is replaced under load and stays until its replacement has caught up; then three shrink to one", async () => {
  const cluster = await startBrisk({ size: 3 });
  const [old, ...staying] = cluster.servers;
  await makeLeader(old);
  const pipeline = await Pipeline.start(await patientClientOf(staying[0]), "/writes", 5);
  const replacement = await cluster.add();
  cluster.setMembers([...staying, replacement], cluster.servers);
  await logged(await cluster.leader(), /membership change is waiting: server 4 has yet to catch up/);
  await membersBecome(old, [old, ...staying, memberLine(replacement, "learner")]);
  await replacement.start();
  await membersBecome(replacement, [...staying, replacement]);
  await old.kill();
  await pipeline.advance(50);

  cluster.setMembers([staying[0]], cluster.running);
  await membersBecome(staying[0], [staying[0]]);
  await killAll([staying[1], replacement]);
  await pipeline.advance(50);
  await pipeline.finish();
  expect(await staying[0].role()).toBe("standalone");
});

test("a removal that would cost the quorum waits until it no longer would, and a bad edit is ignored", async () => {
  const cluster = await startBrisk({ size: 3 });
  const [first, leaving, down] = cluster.servers;
  await makeLeader(first);
  writeFileSync(first.configFile, "<clickhouse><keeper_server>");
  await logged(first, /The changed configuration is ignored/);
  await down.kill();
  cluster.setMembers([first, down], cluster.servers);
  await logged(await cluster.leader(), /membership change is waiting: too few of the servers 1, 3 answer/);
  await put(leaving, "meanwhile");
  await membersBecome(first, cluster.servers);
  await down.start();
  await membersBecome(down, [first, down]);
});

test("a permanent learner serves clients but neither votes nor leads, and priority picks the leader", async () => {
  const cluster = await startBrisk({ size: 4, start: false });
  const [never, plain, preferred, learner] = cluster.servers;
  never.member = { priority: 0 };
  preferred.member = { priority: 5 };
  learner.member = { can_become_leader: false };
  cluster.setMembers(cluster.servers);
  await cluster.start();
  const voters = [memberLine(never, "participant", 0), plain, memberLine(preferred, "participant", 5)];
  await membersBecome(learner, [...voters, memberLine(learner, "learner")]);
  await put(learner, "data");
  expect([await learner.role(), await learner.ask("isro")]).toEqual(["observer", "ro"]);
  for (const server of [never, learner]) expect(await server.ask("rqld")).toMatch(/^Failed/);

  never.member = { priority: 2 };
  cluster.setMembers(cluster.servers);
  await membersBecome(learner, [
    memberLine(never, "participant", 2),
    ...voters.slice(1),
    memberLine(learner, "learner"),
  ]);
  await makeLeader(plain);
  await allInStep(cluster);
  await plain.stop();
  expect(await cluster.leader()).toBe(preferred);

  await preferred.kill();
  await waitUntil("one voter and a learner stop serving", async () => !(await never.role()) && !(await learner.role()));
  await expectNoService(learner);
});

test.each([false, true])(
  "old ids move to new addresses, one and then all (enable_reconfiguration: %s)",
  { tags: ["slow"] },
  async (enabled) => {
    const cluster = await startBrisk({ size: 3, keeperServer: { enable_reconfiguration: enabled } });
    await put(cluster.servers[0], "data");
    for (const moving of [[await cluster.leader()], cluster.servers]) {
      await Promise.all(moving.map((server) => server.stop()));
      for (const server of moving) server.raftPort = await cluster.ports.take();
      cluster.setMembers(cluster.servers);
      await cluster.start(moving);
      await membersBecome(moving[0], cluster.servers);
      expect(await namesAt(moving[0])).toEqual(["data"]);
    }
  },
);

test("reconfig in ZooKeeper's syntax moves a member, whatever the unedited files say, and makes it an observer", async () => {
  const cluster = await startBrisk({ size: 3, keeperServer: { enable_reconfiguration: true } });
  const [first, second, moved] = cluster.servers;
  await moved.kill();
  moved.raftPort = await cluster.ports.take();
  moved.configure();
  await (await patientClientOf(first)).reconfig({ joining: `server.3=127.0.0.1:${moved.raftPort}:1:observer` });
  await moved.start();
  await membersBecome(moved, [first, second, memberLine(moved, "learner")]);
  await put(moved, "data");
  await membersBecome(first, [first, second, memberLine(moved, "learner")]);
});

test(
  "servers whose peers' names do not resolve stay up, say so once, and follow a name to a new address",
  { tags: ["slow"] },
  async () => {
    const cluster = await startBrisk({ size: 2, start: false });
    const [first, second] = cluster.servers;
    const hostsFile = join(cluster.dir, "hosts.json");
    const setHosts = (hosts) => {
      writeFileSync(`${hostsFile}.new`, JSON.stringify(hosts));
      renameSync(`${hostsFile}.new`, hostsFile);
    };
    setHosts({});
    for (const server of cluster.servers) {
      server.member = { hostname: `keeper-${server.id}.invalid` };
      // Stands in for the resolver, so that no question leaves this machine.
      preload(
        server,
        `import dns from "node:dns/promises";
      import { readFileSync } from "node:fs";
      import { syncBuiltinESMExports } from "node:module";
      dns.lookup = async (host) => {
        const address = JSON.parse(readFileSync(${JSON.stringify(hostsFile)}))[host];
        if (address) return [{ address, family: 4 }];
        console.log("no such name");
        throw Object.assign(new Error("no such name"), { code: "ENOTFOUND" });
      };
      syncBuiltinESMExports();`,
      );
    }
    cluster.setMembers(cluster.servers);
    for (const server of cluster.servers) server.launch();
    await waitUntil("five lookups have failed", () => first.output().split("no such name").length > 5);
    expect(first.output().match(/keeper-2\.invalid.*does not resolve/g)).toHaveLength(1);
    await first.waitListening();

    setHosts({ "keeper-1.invalid": "127.0.0.1", "keeper-2.invalid": "127.0.0.1" });
    await put(second, "data");
    await second.stop();
    second.configure({ root: { interserver_listen_host: "127.0.0.2" } });
    setHosts({ "keeper-1.invalid": "127.0.0.1", "keeper-2.invalid": "127.0.0.2" });
    await second.start();
    expect(await namesAt(first)).toEqual(["data"]);
  },
);
