// Real ZooKeeper ensembles under load, replaced by Keeper. TAKEOVER_MATRIX=1 runs every case on both releases.
import { appendFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, onTestFinished, test } from "vitest";
import { type Client, connect } from "../../keeper/client/index.js";
import { connectForTest } from "../support/clients.js";
import { startProgram, startZooKeeper, waitUntil } from "../support/index.js";
import { successorsOf } from "../support/successors.js";
import { treeOf, writeEveryKind } from "../support/trees.js";
import { SHORT_LIVED_JVM, zookeeperClasspath, type ZooKeeperOptions } from "../support/zookeeper.js";
import { programFile } from "./failover.js";

const MATRIX = process.env.TAKEOVER_MATRIX === "1";
const READY = /Ready to take over/;
const WAITING = /Waiting to take over/;
const COMPLETE = /The takeover is complete/;
const identity = "owner:secret";

/** Clients that create nodes on whichever server lets them, and note each that they are told of. */
class Load {
  readonly acknowledged: string[] = [];
  /** No client connects anew meanwhile. */
  isPaused = false;
  readonly #loops: Promise<void>[];
  #isStopped = false;
  #attempts = 0;

  constructor(ports: number[]) {
    this.#loops = ports.map((_, first) => this.#write(ports, first));
    onTestFinished(() => void (this.#isStopped = true));
  }

  async advance(writes = 200) {
    const goal = this.acknowledged.length + writes;
    await waitUntil(`${writes} more writes succeed`, () => this.acknowledged.length >= goal, 120_000);
  }

  async stop() {
    this.#isStopped = true;
    await Promise.all(this.#loops);
  }

  /** A server whose zxid is below one that the client has seen refuses it, so writes go on only if zxids do. */
  async #write(ports: number[], at: number) {
    let lastZxid;
    while (!this.#isStopped) {
      while (this.isPaused && !this.#isStopped) await sleep(50);
      let client: Client | undefined;
      try {
        client = await connect({
          port: ports[at++ % ports.length],
          sessionTimeoutMs: 6000,
          connectTimeoutMs: 2000,
          lastZxid,
        });
        for (; !this.#isStopped; await sleep(MATRIX ? 20 : 80)) {
          const names = Array.from({ length: 8 }, () => `w${this.#attempts++}`);
          await Promise.all(names.map((name) => client!.create(`/${name}`).then(() => this.acknowledged.push(name))));
        }
      } catch {
        await sleep(50);
      }
      lastZxid = client?.lastZxid ?? lastZxid;
      client?.destroy();
    }
  }
}

async function startSite({ observers = 0, ...options }: ZooKeeperOptions & { observers?: number }) {
  // Frequent snapshots, so that logs roll. The long syncLimit is for loaded machines.
  const zooCfg = { snapCount: 400, preAllocSize: 64, syncLimit: 20, ...options.zooCfg };
  const old = await startZooKeeper({ size: 3, ...options, zooCfg, start: false });
  for (const { configFile } of old.servers) {
    const asObserver = (line: string, id: string) =>
      Number(id) > old.servers.length - observers ? `${line}:observer` : line;
    writeFileSync(configFile, readFileSync(configFile, "utf8").replace(/^server\.(\d+)=.*/gm, asObserver));
    appendFileSync(configFile, "extendedTypesEnabled=true\n");
  }
  await old.start();
  const keepers = successorsOf(old.servers);
  onTestFinished(async ({ task }) => {
    if (task.result?.state === "fail") for (const one of keepers.servers) console.error(one.lastOutput(60));
    await keepers.close();
  });
  const load = new Load(old.servers.map(({ port }) => port));
  await load.advance();
  const leader = await old.leader();
  /** The leader comes first. */
  const hosts = [leader, ...old.servers.filter((server) => server !== leader)].map((zookeeper) => ({
    zookeeper,
    keeper: keepers.servers[zookeeper.id - 1],
    files: join(zookeeper.dataDir, "version-2"),
  }));
  type Host = (typeof hosts)[number];
  return {
    old,
    keepers,
    load,
    hosts,
    async follow(...which: Host[]) {
      for (const { keeper } of which) keeper.launch("--take-over");
      await Promise.all(which.map(({ keeper }) => keeper.says(READY)));
    },
    async replace({ zookeeper, keeper }: Host) {
      await zookeeper.stop();
      keeper.launch();
    },
    /** Every Keeper serves, with every acknowledged write and the same state. */
    async finish() {
      await Promise.all(hosts.map(({ zookeeper }) => zookeeper.kill()));
      for (const keeper of keepers.servers) if (!keeper.running) keeper.launch();
      await keepers.waitServing();
      await load.advance();
      await load.stop();
      for (const { port } of keepers.servers) {
        const client = await connectForTest({ port });
        await client.sync("/");
        const names = new Set(await client.getChildren("/"));
        expect(load.acknowledged.filter((name) => !names.has(name))).toEqual([]);
      }
      await waitUntil("all have one digest", async () => {
        const reports = await Promise.all(keepers.servers.map((server) => server.mntr()));
        return reports.every(({ zk_state_digest: digest }) => digest && digest === reports[0].zk_state_digest);
      });
    },
  };
}

type Site = Awaited<ReturnType<typeof startSite>>;

async function expectRefusedStart({ zookeeper, keeper }: Site["hosts"][number]) {
  await keeper.stop();
  zookeeper.launch();
  expect((await zookeeper.exited).code).not.toBe(0);
  expect(zookeeper.lastOutput(200)).toMatch(/invalid magic number/);
}

/** Resolves once they hold their locks and watches. What it returns checks that they still do. */
async function startClients(connectString: string) {
  const java = ["java", ...SHORT_LIVED_JVM, "-cp", zookeeperClasspath("3.9"), programFile("TakeoverClients.java")];
  const commands = [java, ["/usr/bin/python3", programFile("kazoo_takeover.py")]];
  const programs = commands.map((command) => startProgram([...command, connectString], { timeoutMs: 600_000 }));
  for (const program of programs) await program.waitFor(/^midway$/m, 180_000);
  return async () => {
    const [ofJava, ofKazoo] = await Promise.all(programs.map((program) => program.finish("go on\n")));
    expect(ofJava.stdout.trim().split("\n").slice(1), ofJava.stderr).toEqual(
      ["mutexKept", "curatorSessionKept", "mutexHandedOver", "ephemeralKept", "watchFired"].map(
        (name) => `${name}=true`,
      ),
    );
    expect(ofKazoo.stdout.trim().split("\n").slice(1), ofKazoo.stderr).toEqual(
      ["watchFired", "lockKept", "sessionKept", "lockHandedOver"].map((name) => `${name}=True`),
    );
  };
}

describe.each(["3.8", "3.9"] as const)("ZooKeeper %s", { timeout: 600_000 }, (release) => {
  const inMatrix = test.runIf(MATRIX);

  test.runIf(MATRIX || release === "3.9")(
    "is taken over, and its clients keep their sessions, locks and watches",
    async () => {
      const site = await startSite({ release });
      const { hosts, load } = site;
      await site.follow(...hosts);
      const checkClients = await startClients(site.old.connectString);
      await hosts[1].zookeeper.stop();
      await hosts[1].keeper.says(WAITING);
      await load.advance();
      await hosts[0].zookeeper.kill();
      await site.keepers.waitServing([hosts[0].keeper, hosts[1].keeper]);
      await Promise.all([checkClients(), site.finish()]);
      expect(hosts[1].keeper.output()).toMatch(/Took what was missing here from server/);
      for (const { keeper } of hosts) expect(keeper.output()).not.toMatch(/onverting again/);
      await expectRefusedStart(hosts[2]);
    },
  );

  inMatrix("alone is taken over with every kind of node, and then cannot start", async () => {
    const site = await startSite({ release, size: 1 });
    const [host] = site.hosts;
    const client = await connectForTest({ port: host.zookeeper.port, sessionTimeoutMs: 90_000, identity });
    await writeEveryKind(client, "/converted");
    await site.follow(host);
    await writeEveryKind(client, "/followed");
    const treesOf = async (reader: Client) => [await treeOf(reader, "/converted"), await treeOf(reader, "/followed")];
    const before = await treesOf(client);
    await site.finish();
    const resumed = await connectForTest({
      port: host.keeper.port,
      session: client.session,
      lastZxid: client.lastZxid,
      identity,
    });
    expect(await treesOf(resumed)).toEqual(before);
    expect(host.keeper.output()).not.toMatch(/onverting again/);
    await expectRefusedStart(host);
  });

  inMatrix("is replaced host by host, leader first, with an observer", async () => {
    const site = await startSite({ release, size: 4, observers: 1 });
    const [first, second, third, observer] = site.hosts;
    for (const host of [observer, first]) {
      await site.replace(host);
      await host.keeper.says(WAITING);
      expect(await host.keeper.ask("ruok")).toBe("imok");
      await site.load.advance();
    }
    await site.replace(second);
    await site.keepers.waitServing();
    await site.load.advance();
    await site.replace(third);
    await site.finish();
    expect(await observer.keeper.role()).toBe("observer");
  });

  inMatrix("goes on if the operator gives up after one host, and is taken over later", async () => {
    const site = await startSite({ release });
    const [first, second] = site.hosts;
    await site.replace(first);
    await first.keeper.says(WAITING);
    await first.keeper.kill();
    await first.zookeeper.start();
    await site.replace(second);
    await second.keeper.says(WAITING);
    await site.load.advance();
    await site.replace(first);
    await site.finish();
  });

  inMatrix("is not taken for stopped while it is paused", async () => {
    const site = await startSite({ release });
    const [leader, first, paused] = site.hosts;
    await site.follow(...site.hosts);
    await first.zookeeper.kill();
    paused.zookeeper.signal("SIGSTOP");
    await first.keeper.says(WAITING, { times: 2 });
    for (const { keeper } of site.hosts) expect(keeper.output()).not.toMatch(/Fenced/);
    paused.zookeeper.signal("SIGCONT");
    await site.load.advance();
    await leader.zookeeper.kill();
    await site.finish();
  });

  inMatrix("may elect, cut back a log, send a snapshot and purge while it is followed", async () => {
    // ZooKeeper cuts a log back only if nothing is logged in the new epoch, so no session may begin or end by then.
    const zooCfg = { minSessionTimeout: 300_000, maxSessionTimeout: 300_000 };
    const site = await startSite({ release, zooCfg, jvmFlags: ["-Dzookeeper.commitLogCount=500"] });
    const { hosts, load, old } = site;
    const [deposed, lagging] = hosts;
    await site.follow(...hosts);
    // Keeper takes the ports of a ZooKeeper that ends, so it is held while ZooKeeper restarts.
    const whileHeld = async (which: typeof hosts, action: () => Promise<void>) => {
      for (const { keeper } of which) keeper.signal("SIGSTOP");
      await action();
      for (const { keeper } of which) keeper.signal("SIGCONT");
    };
    const others = hosts.slice(1);
    load.isPaused = true;
    const client = await connectForTest({ port: deposed.zookeeper.port });
    await whileHeld(others, async () => {
      for (const { zookeeper } of others) zookeeper.signal("SIGSTOP");
      client.create("/never-committed").catch(() => undefined);
      const logs = () => readdirSync(deposed.files).filter((name) => name.startsWith("log."));
      await waitUntil("the leader logs it", () =>
        logs().some((name) => readFileSync(join(deposed.files, name)).includes("/never-committed")),
      );
      await sleep(500);
      await whileHeld([deposed], async () => {
        await Promise.all(hosts.map(({ zookeeper }) => zookeeper.kill()));
        await old.start(others.map(({ zookeeper }) => zookeeper));
        await deposed.zookeeper.start();
      });
    });
    await deposed.keeper.says(READY, { times: 2 });
    expect(deposed.keeper.output()).toMatch(/cut back/);
    load.isPaused = false;

    await whileHeld([lagging], async () => {
      await lagging.zookeeper.kill();
      await load.advance(2500);
      for (const { files } of [deposed, hosts[2]]) purge(files);
      await lagging.zookeeper.start();
    });
    await lagging.keeper.says(READY, { times: 2 });
    await load.advance();
    await Promise.all([deposed, lagging].map(({ zookeeper }) => zookeeper.kill()));
    await site.keepers.waitServing([deposed.keeper, lagging.keeper]);
    await site.finish();
    expect(await (await connectForTest({ port: deposed.keeper.port })).getChildren("/")).not.toContain(
      "never-committed",
    );
  });

  inMatrix("is taken over though a host lags, and another has lost its disk", async () => {
    const site = await startSite({ release });
    const [complete, lagging, wiped] = site.hosts;
    await site.replace(lagging);
    await site.load.advance();
    await wiped.zookeeper.kill();
    rmSync(wiped.files, { recursive: true });
    wiped.keeper.launch();
    await wiped.keeper.says(/holds a converted or restored snapshot/);
    expect(lagging.keeper.output()).not.toMatch(/Fenced/);
    await site.replace(complete);
    await site.finish();
  });

  const moments = [
    /holds its client port/,
    /Fenced/,
    /Taking over from/,
    /Founded|Following server/,
    /Wrote .*snap/,
    COMPLETE,
  ];
  inMatrix.each(moments)("loses nothing if every Keeper is killed once one logs %s", async (moment) => {
    const site = await startSite({ release });
    const [first, second] = site.hosts;
    await site.follow(first, second);
    await second.zookeeper.kill();
    await site.load.advance();
    void first.zookeeper.kill();
    while (first.keeper.running && !moment.test(first.keeper.output())) await sleep(1);
    await Promise.all([first, second].map(({ keeper }) => keeper.kill()));
    await site.keepers.start([first.keeper, second.keeper]);
    await site.finish();
  });
});

/** What ZooKeeper's autopurge does, which cannot run more often than hourly. */
function purge(folder: string) {
  const zxidsOf = (kind: string) =>
    readdirSync(folder)
      .filter((name) => name.startsWith(`${kind}.`))
      .map((name) => parseInt(name.split(".")[1], 16))
      .sort((left, right) => left - right);
  const oldestKept = zxidsOf("snapshot").at(-3) ?? 0;
  const firstLog = zxidsOf("log").findLast((zxid) => zxid <= oldestKept) ?? 0;
  for (const zxid of zxidsOf("snapshot")) if (zxid < oldestKept) rmSync(join(folder, `snapshot.${zxid.toString(16)}`));
  for (const zxid of zxidsOf("log")) if (zxid < firstLog) rmSync(join(folder, `log.${zxid.toString(16)}`));
}
