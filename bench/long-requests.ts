/**
 * Requests whose work grows with the data, sent to the leader of three. The figure is the longest wait of another
 * client's ping. Each case checks its own outcome, and that there was no election.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { KeeperServer } from "../integration-tests/support/keeper.js";
import { type Client, connect, op, type Request } from "../keeper/client/index.js";
import { CreateMode, ErrorCode, OpCode } from "../keeper/protocol/codes.js";
import { Writer } from "../keeper/protocol/writer.js";
import { connectMany } from "../keeper/tools/bench/run.js";
import type { LocalServer } from "../keeper/tools/cluster/local-server.js";
import { type Cluster, targetFor } from "./contenders.js";
import type { Limit } from "./limits.js";
import { measured } from "./measured.js";
import { cpuMs } from "./usage.js";

const MILLION = 1_000_000;
/** Requests of this many parts, and this many of them at once, fill the tree fastest. */
const BATCH = 1000;
const BATCHES_AT_ONCE = 8;
const PATIENCE_MS = 100_000;
const POLL_MS = 50;

interface Scene {
  readonly cluster: Cluster;
  readonly leader: LocalServer;
  /** Connected to the leader. */
  readonly client: Client;
  scaled(full: number): number;
  /** Connections that are closed with the cluster. */
  connectTo(server: LocalServer, count: number, onEvent?: () => void): Promise<Client[]>;
}

/** Builds the state, and returns the work to be measured. */
type Prepare = (scene: Scene) => Promise<() => Promise<void>>;

const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index));
const childPath = (index: number): string => `/top/n${index}`;

function expectCount(what: string, actual: number, expected: number): void {
  if (actual !== expected) throw new Error(`Expected ${expected} ${what}, found ${actual}`);
}

async function figureOf(server: LocalServer, name: string): Promise<number> {
  return Number((await server.mntr(PATIENCE_MS))[name]);
}

export async function untilFigure(server: LocalServer, name: string, expected: number): Promise<void> {
  const deadlineMs = performance.now() + PATIENCE_MS;
  while ((await figureOf(server, name)) !== expected && performance.now() < deadlineMs) await sleep(POLL_MS);
  expectCount(name, await figureOf(server, name), expected);
}

async function termOf(server: LocalServer): Promise<number> {
  return Number(/last_log_term\t(\d+)/.exec(await server.ask("lgif", PATIENCE_MS))?.[1]);
}

/** Resolves with the length of the reply. Decoding it would keep this process busier than the server. */
function sendRaw(client: Client, request: Request): Promise<number> {
  return new Promise((resolve, reject) => {
    client.submit(request, (error, body) =>
      error === ErrorCode.Ok ? resolve(body.remaining) : reject(new Error(`Opcode ${request.opcode} got ${error}`)),
    );
  });
}

/** Encodes it now, outside of what is measured. */
function encoded(request: Request): Request {
  const writer = new Writer();
  request.write(writer);
  return op.raw(request.opcode, writer.take());
}

async function inBatches(client: Client, count: number, batchOf: (indexes: number[]) => Request): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (next < count) {
      const indexes = times(Math.min(BATCH, count - next), () => next++);
      await sendRaw(client, batchOf(indexes));
    }
  };
  await Promise.all(times(BATCHES_AT_ONCE, lane));
}

async function fill(client: Client, count: number, mode: CreateMode = CreateMode.Persistent): Promise<void> {
  await client.create("/top");
  await inBatches(client, count, (indexes) => op.multi(indexes.map((at) => op.create(childPath(at), "", { mode }))));
  await expectChildren(client, count);
}

async function expectChildren(client: Client, count: number): Promise<void> {
  expectCount("children", (await client.stat("/top")).numChildren, count);
}

function watchMissing(indexes: number[]): Request {
  return op.setWatches(0, { exist: indexes.map(childPath) });
}

function longRequest(summary: string, prepare: Prepare, before?: (cluster: Cluster) => Promise<void>): Limit {
  return {
    summary,
    servers: 3,
    async run(cluster, scaled) {
      await before?.(cluster);
      const leader = await cluster.leader();
      const opened: Client[] = [];
      const connectTo: Scene["connectTo"] = async (server, count, onEvent = (): void => undefined) => {
        const target = targetFor([server]);
        const clients = await connectMany({ ...target, options: { ...target.options, onEvent } }, count);
        opened.push(...clients);
        return clients;
      };
      const [client] = await connectTo(leader, 1);
      try {
        const work = await prepare({ cluster, leader, client, scaled, connectTo });
        const term = await termOf(leader);
        return await measured(leader, async () => {
          const [startedAtMs, cpuBefore] = [performance.now(), cpuMs(leader)];
          await work();
          const figures = { "took ms": performance.now() - startedAtMs, "leader's CPU ms": cpuMs(leader) - cpuBefore };
          expectCount("as the term", await termOf(leader), term);
          return figures;
        });
      } catch (cause) {
        throw new Error(`${(cause as Error).message}\n${leader.lastOutput()}`, { cause });
      } finally {
        for (const connection of opened) connection.destroy();
      }
    },
  };
}

async function allowEveryCommand(cluster: Cluster): Promise<void> {
  await Promise.all(cluster.servers.map((server) => server.kill()));
  for (const server of cluster.servers as KeeperServer[]) {
    server.configure({ keeperServer: { four_letter_word_allow_list: "*" } });
  }
  await cluster.start();
}

export const LONG_REQUESTS: Readonly<Record<string, Limit>> = {
  lists: longRequest("30 clients list 1M children at once", async ({ leader, client, scaled, connectTo }) => {
    await fill(client, scaled(MILLION));
    const listers = await connectTo(leader, 30);
    const replyBytes = times(scaled(MILLION), (index) => 4 + `n${index}`.length).reduce((sum, bytes) => sum + bytes, 4);
    return async () => {
      const lengths = await Promise.all(listers.map((lister) => sendRaw(lister, op.getChildren("/top"))));
      for (const length of lengths) expectCount("bytes in a listing", length, replyBytes);
    };
  }),

  bigread: longRequest("1M children are listed with Stats and values, then recursively", async ({ client, scaled }) => {
    await fill(client, scaled(MILLION));
    return async () => {
      for (const read of [op.listWithStatsAndData("/top"), op.listRecursive("/top", MILLION)]) {
        const length = await sendRaw(client, read);
        if (length < 6 * scaled(MILLION)) throw new Error(`Opcode ${read.opcode} got only ${length} bytes`);
      }
    };
  }),

  close: longRequest("a session with 1M ephemerals closes", async ({ leader, client, scaled, connectTo }) => {
    const [owner] = await connectTo(leader, 1);
    await fill(owner, scaled(MILLION), CreateMode.Ephemeral);
    return async () => {
      await sendRaw(owner, op.raw(OpCode.Close));
      await expectChildren(client, 0);
    };
  }),

  expire: longRequest("a session with 1M ephemerals expires", async ({ leader, client, scaled }) => {
    const owner = await connect({ port: leader.port, sessionTimeoutMs: PATIENCE_MS });
    await fill(owner, scaled(MILLION), CreateMode.Ephemeral);
    owner.destroy();
    // Moving the session gives it the shortest timeout that the server grants.
    (await connect({ port: leader.port, session: owner.session, sessionTimeoutMs: 1 })).destroy();
    return async () => {
      await untilFigure(leader, "zk_ephemerals_count", 0);
      await expectChildren(client, 0);
    };
  }),

  remove: longRequest("1M znodes are removed recursively", async ({ client, scaled }) => {
    await fill(client, scaled(MILLION));
    return async () => {
      await client.removeRecursive("/top", scaled(MILLION) + 1);
      if (await client.exists("/top")) throw new Error("The subtree is still there");
    };
  }),

  unwatch: longRequest("a connection sets 1M watches and closes", async ({ leader, scaled, connectTo }) => {
    const [watcher] = await connectTo(leader, 1);
    return async () => {
      await inBatches(watcher, scaled(MILLION), watchMissing);
      expectCount("watches", await figureOf(leader, "zk_watch_count"), scaled(MILLION));
      watcher.destroy();
      await untilFigure(leader, "zk_watch_count", 0);
    };
  }),

  multi: longRequest("one multi of 720,000 empty sets", async ({ client, scaled }) => {
    await client.create("/a");
    const multi = encoded(op.multi(times(scaled(720_000), () => op.setData("/a", ""))));
    return async () => {
      await sendRaw(client, multi);
      expectCount("as the version", (await client.stat("/a")).version, scaled(720_000));
    };
  }),

  storm: longRequest(
    "a session with 500 ephemerals closes, and 1,000 clients watch each",
    async ({ leader, scaled, connectTo }) => {
      let events = 0;
      const [owner] = await connectTo(leader, 1);
      const watchers = await connectTo(leader, scaled(1000), () => events++);
      await fill(owner, 500, CreateMode.Ephemeral);
      const watchAll = encoded(op.setWatches(Number.MAX_SAFE_INTEGER, { data: times(500, childPath) }));
      await Promise.all(watchers.map((watcher) => sendRaw(watcher, watchAll)));
      return async () => {
        await sendRaw(owner, op.raw(OpCode.Close));
        await Promise.all(watchers.map((watcher) => watcher.ping()));
        expectCount("events", events, 500 * watchers.length);
      };
    },
  ),

  chain: longRequest("a chain 10,000 deep is removed, with a recursive watch elsewhere", async ({ client, scaled }) => {
    const depth = scaled(10_000);
    for (let first = 1; first <= depth; first += 100) {
      const levels = times(Math.min(100, depth - first + 1), (index) => first + index);
      await sendRaw(client, op.multi(levels.map((level) => op.create("/d".repeat(level)))));
    }
    await client.addWatch("/elsewhere", { recursive: true });
    return async () => {
      await client.removeRecursive("/d", depth);
      if (await client.exists("/d")) throw new Error("The chain is still there");
    };
  }),

  dump: longRequest(
    "the command dump, with 1M ephemerals",
    async ({ leader, client, scaled }) => {
      await fill(client, scaled(MILLION), CreateMode.Ephemeral);
      return async () => {
        const answer = await leader.ask("dump", PATIENCE_MS);
        expectCount("paths", answer.split("\t").length - 1, scaled(MILLION));
      };
    },
    allowEveryCommand,
  ),

  reconnect: longRequest(
    "a follower with 5,000 sessions dies; all reconnect to the leader and set 200 watches each",
    async ({ cluster, leader, scaled, connectTo }) => {
      const [follower] = cluster.servers.filter((server) => server !== leader);
      const sessions = (await connectTo(follower, scaled(5000))).map(({ session }) => session);
      const rewatches = sessions.map((_, at) => encoded(watchMissing(times(200, (index) => 200 * at + index))));
      const { options } = targetFor([leader]);
      return async () => {
        await follower.kill();
        const moved = await Promise.all(
          sessions.map(async (session, at) => {
            const client = await connect({ ...options, port: leader.port, session });
            await sendRaw(client, rewatches[at]);
            return client;
          }),
        );
        expectCount("watches", await figureOf(leader, "zk_watch_count"), 200 * sessions.length);
        for (const client of moved) client.destroy();
        await untilFigure(leader, "zk_watch_count", 0);
      };
    },
  ),
};
