/** Keeper at sizes where something that grows too fast would show. Each case checks its own outcome. */
import { setTimeout as sleep } from "node:timers/promises";
import { type LoadPlan, type Measurement, runLoad, type Source } from "../keeper/tools/bench/load.js";
import type { Row } from "../keeper/tools/bench/report.js";
import { closeAll, connectMany, describeErrors } from "../keeper/tools/bench/run.js";
import { sourceOf, WORKLOADS } from "../keeper/tools/bench/workloads.js";
import { startProgress } from "../keeper/tools/progress.js";
import { type Client, op, type Request, tolerate } from "../keeper/client/index.js";
import type { LocalServer } from "../keeper/tools/cluster/local-server.js";
import { CreateMode, ErrorCode } from "../keeper/protocol/codes.js";
import { BUDGETS } from "./budgets.js";
import { type Cluster, targetFor } from "./contenders.js";
import { SLOW_DISK } from "./slow-disk.js";
import { LONG_REQUESTS, untilFigure } from "./long-requests.js";
import { SLOW_LINK } from "./slow-link.js";
import { bytesWritten, cpuMs, diskMiB, residentMiB } from "./usage.js";

const VALUE = Buffer.alloc(100, "v");
const LANES = 10;
const DEPTH = 100;
const LONG_WAIT_MS = 30 * 60_000;
const CHURN_SAMPLES = 10;
const SETTLE_MS = 3000;

/** Turns a case's full size into the one to run. */
type Scaled = (full: number) => number;

export interface Limit {
  readonly summary: string;
  readonly servers: number;
  run(cluster: Cluster, scaled: Scaled): Promise<Row[]>;
}

function expectCount(what: string, actual: number, expected: number): void {
  if (actual !== expected) throw new Error(`Expected ${expected} ${what}, found ${actual}`);
}

async function millisecondsOf(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return performance.now() - startedAt;
}

async function load(
  clients: Client[],
  source: (lane: number) => Source,
  plan: Partial<LoadPlan>,
): Promise<Measurement> {
  const progress = startProgress("Loading");
  const onProgress = (requests: number): void => progress.update(`${requests} requests`);
  const sources = clients.map((_, lane) => source(lane));
  const result = await runLoad(clients, sources, { depth: DEPTH, onProgress, ...plan }).finally(progress.finish);
  if (Object.keys(result.errors).length > 0) throw new Error(`The load met ${describeErrors(result.errors)}`);
  return result;
}

/** One request for each number below `count`, shared among the clients. */
function forEachIndex(clients: Client[], count: number, request: (index: number) => Request): Promise<Measurement> {
  let next = 0;
  return load(clients, () => () => request(next++), { count });
}

async function fill(server: LocalServer, count: number): Promise<Measurement> {
  const clients = await connectMany(targetFor([server]), LANES);
  await clients[0].create("/fill");
  const result = await load(clients, WORKLOADS.create.script("/fill", VALUE).source, { count });
  await closeAll(clients);
  return result;
}

async function expectFilled(server: LocalServer, count: number): Promise<void> {
  const [client] = await connectMany(targetFor([server]), 1);
  await client.sync();
  expectCount("znodes", await client.getAllChildrenNumber("/fill"), count);
  await client.close();
}

/** Connections that count their watch events together. */
async function watchers(servers: LocalServer[], connections: number, events: number) {
  const target = targetFor(servers);
  let [seen, lastAt] = [0, 0];
  const onEvent = (): void => void (++seen === events && (lastAt = performance.now()));
  const clients = await connectMany({ ...target, options: { ...target.options, onEvent } }, connections);
  return {
    clients,
    /** From the start of `trigger` to the last event. */
    async millisecondsToFire(trigger: () => Promise<unknown>): Promise<number> {
      const startedAt = performance.now();
      await trigger();
      await Promise.all(clients.map((client) => client.sync()));
      expectCount("events", seen, events);
      return lastAt - startedAt;
    },
  };
}

function* churnOf(lane: number, nodes: number): Generator<Request, never> {
  for (let step = 0; ; step++) {
    const name = (age: number): string => `/churn/${lane}-${step - age}`;
    yield op.create(name(0), Buffer.alloc((step * 37) % 200));
    if (step >= nodes) yield op.delete(name(nodes));
  }
}

/** Short sessions that each leave an ephemeral node, a watch and a failed transaction behind them. */
async function churnSessions(servers: LocalServer[], signal: AbortSignal): Promise<number> {
  let sessions = 0;
  while (!signal.aborted) {
    const clients = await connectMany(targetFor(servers), LANES);
    const visit = async (client: Client): Promise<void> => {
      const path = await client.create("/churn/session-", VALUE, { mode: CreateMode.EphemeralSequential });
      await client.exists(`${path}-never`, { watch: true });
      const doomed = [op.create(`${path}-undone`, VALUE), op.setData(path, ""), op.check(path, 7)];
      await Promise.all(Array.from({ length: DEPTH }, () => tolerate(client.multi(doomed), ErrorCode.BadVersion)));
      await client.close();
    };
    await Promise.all(clients.map(visit));
    sessions += clients.length;
  }
  return sessions;
}

export const LIMITS: Readonly<Record<string, Limit>> = {
  znodes: {
    summary: "10M znodes of 100 bytes",
    servers: 1,
    async run({ servers: [server] }, scaled) {
      const znodes = scaled(10_000_000);
      const { perSecond, latencyMs } = await fill(server, znodes);
      const size = { "resident MiB": residentMiB(server), "disk MiB": diskMiB(server) };
      await server.kill();
      server.launch();
      const restartMs = await millisecondsOf(() => server.waitServing(LONG_WAIT_MS));
      await expectFilled(server, znodes);
      return [
        { znodes, "creates/s": perSecond, "longest ms": latencyMs.max, ...size, "kill -9 to serving ms": restartMs },
      ];
    },
  },

  children: {
    summary: "one parent with 1M children",
    servers: 1,
    async run({ servers }, scaled) {
      const children = scaled(1_000_000);
      const clients = await connectMany(targetFor(servers), LANES);
      await clients[0].create("/wide");
      const created = await forEachIndex(clients, children, (index) => op.create(`/wide/n${index}`, VALUE));
      const resident = residentMiB(servers[0]);
      const list = async () => expectCount("names", (await clients[0].getChildren("/wide")).length, children);
      const listMs = await millisecondsOf(list);
      const deleted = await forEachIndex(clients, children, (index) => op.delete(`/wide/n${index}`));
      await closeAll(clients);
      const rates = { "creates/s": created.perSecond, "deletes/s": deleted.perSecond };
      return [{ children, ...rates, "list ms": listMs, "resident MiB": resident }];
    },
  },

  sessions: {
    summary: "5,000 sessions, each with an ephemeral node",
    servers: 3,
    async run(cluster, scaled) {
      const sessions = scaled(5000);
      const leader = await cluster.leader();
      let clients: Client[] = [];
      const openMs = await millisecondsOf(
        async () => (clients = await connectMany(targetFor(cluster.servers), sessions)),
      );
      await Promise.all(
        clients.map((client, index) => client.create(`/s${index}`, "", { mode: CreateMode.Ephemeral })),
      );
      const writes = await load(clients, (lane) => () => op.setData(`/s${lane}`, VALUE), {
        depth: 1,
        count: 20 * sessions,
      });
      const resident = residentMiB(leader);
      const closeMs = await millisecondsOf(() => closeAll(clients));
      const rates = { "sets/s": writes.perSecond, "p99 ms": writes.latencyMs.p99 };
      return [
        { sessions, "open all ms": openMs, ...rates, "close all ms": closeMs, "leader's resident MiB": resident },
      ];
    },
  },

  fanout: {
    summary: "one change that fires the watches of 5,000 sessions",
    servers: 3,
    async run({ servers }, scaled) {
      const watches = scaled(5000);
      const { clients, millisecondsToFire } = await watchers(servers, watches, watches);
      await Promise.all(clients.map((client) => client.exists("/flag", { watch: true })));
      const fireMs = await millisecondsToFire(async () => {
        await clients[0].create("/flag");
        // The syncs that follow must not compete with the events that are being timed.
        await sleep(SETTLE_MS);
      });
      await closeAll(clients);
      return [{ watches, "write to last event ms": fireMs }];
    },
  },

  watches: {
    summary: "1M watches on as many nodes",
    servers: 1,
    async run({ servers }, scaled) {
      const watches = scaled(1_000_000);
      const { clients, millisecondsToFire } = await watchers(servers, LANES, watches);
      await forEachIndex(clients, watches, (index) => op.create(`/w${index}`));
      const before = residentMiB(servers[0]);
      const watchAll = () => forEachIndex(clients, watches, (index) => op.getData(`/w${index}`, { watch: true }));
      const { perSecond } = await watchAll();
      const added = residentMiB(servers[0]) - before;
      const fireMs = await millisecondsToFire(() =>
        forEachIndex(clients, watches, (index) => op.setData(`/w${index}`, "")),
      );
      await watchAll();
      const dropMs = await millisecondsOf(async () => {
        await closeAll(clients);
        // The server removes them in slices, after it has answered the close.
        await untilFigure(servers[0], "zk_watch_count", 0);
      });
      return [{ watches, "set/s": perSecond, "added MiB": added, "fire all ms": fireMs, "drop all ms": dropMs }];
    },
  },

  churn: {
    summary: "10 minutes of creates, deletes, failed multis and sessions over 100,000 znodes",
    servers: 3,
    async run(cluster, scaled) {
      const seconds = scaled(600) / CHURN_SAMPLES;
      const clients = await connectMany(targetFor(cluster.servers), LANES);
      await clients[0].create("/churn");
      const sources = clients.map((_, lane) => sourceOf(churnOf(lane, scaled(100_000 / LANES))));
      const rows: Row[] = [];
      for (let sample = 1; sample <= CHURN_SAMPLES; sample++) {
        const stop = new AbortController();
        const [{ requests }, sessions] = await Promise.all([
          load(clients, (lane) => sources[lane], { seconds }).finally(() => stop.abort()),
          churnSessions(cluster.servers, stop.signal),
        ]);
        rows.push({
          second: sample * seconds,
          writes: requests,
          sessions,
          znodes: (await clients[0].stat("/churn")).numChildren,
          "largest resident MiB": Math.max(...cluster.servers.map(residentMiB)),
          "largest disk MiB": Math.max(...cluster.servers.map(diskMiB)),
        });
      }
      await closeAll(clients);
      return rows;
    },
  },

  idle: {
    summary: "a minute with 30 sessions that only ping",
    servers: 3,
    async run({ servers }, scaled) {
      const clients = await connectMany({ ...targetFor(servers), options: {} }, 30);
      await sleep(SETTLE_MS);
      const before = servers.map((server) => ({ cpu: cpuMs(server), written: bytesWritten(server) }));
      const idleMs = await millisecondsOf(() => sleep(scaled(60) * 1000));
      const rows = servers.map(async (server, index) => ({
        "% of a core": ((cpuMs(server) - before[index].cpu) / idleMs) * 100,
        "bytes written": bytesWritten(server) - before[index].written,
        "resident MiB": residentMiB(server),
        role: (await server.role()) ?? "not serving",
      }));
      return Promise.all(rows).finally(() => closeAll(clients));
    },
  },

  chase: {
    summary: "a wiped follower gets 1M znodes while clients write as fast as they can",
    servers: 3,
    async run(cluster, scaled) {
      const znodes = scaled(1_000_000);
      const leader = await cluster.leader();
      const [follower] = await cluster.followers();
      await fill(leader, znodes);
      await follower.kill();
      follower.wipe();
      const writers = await connectMany(targetFor([leader]), LANES);
      const stop = new AbortController();
      follower.launch();
      const [{ perSecond }, catchUpMs] = await Promise.all([
        load(writers, () => () => op.setData("/fill", VALUE), { depth: DEPTH, signal: stop.signal }),
        millisecondsOf(() => follower.waitServing(LONG_WAIT_MS)).finally(() => stop.abort()),
      ]);
      await expectFilled(follower, znodes);
      await closeAll(writers);
      return [{ znodes, "start to serving ms": catchUpMs, "sets/s meanwhile": perSecond }];
    },
  },

  slowlink: SLOW_LINK,
  slowdisk: SLOW_DISK,

  catchup: {
    summary: "a follower that missed 1M znodes returns while the leader serves",
    servers: 3,
    async run(cluster, scaled) {
      const znodes = scaled(1_000_000);
      const leader = await cluster.leader();
      const follower = cluster.servers.filter((server) => server !== leader)[0];
      await follower.kill();
      await fill(leader, znodes);
      const writer = await connectMany(targetFor([leader]), 1);
      const stop = new AbortController();
      follower.launch();
      const serving = () => follower.waitServing(LONG_WAIT_MS);
      const [{ perSecond, latencyMs }, catchUpMs] = await Promise.all([
        load(writer, () => () => op.setData("/fill", VALUE), { depth: 1, signal: stop.signal }),
        millisecondsOf(serving).finally(() => stop.abort()),
      ]);
      await expectFilled(follower, znodes);
      await closeAll(writer);
      const meanwhile = { "lone sets/s meanwhile": perSecond, "p99 ms": latencyMs.p99, "longest ms": latencyMs.max };
      return [{ znodes, "start to serving ms": catchUpMs, ...meanwhile }];
    },
  },

  ...LONG_REQUESTS,
  ...BUDGETS,
};
