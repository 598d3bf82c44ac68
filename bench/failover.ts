/** How long a pipelining client on a surviving server waits when the leader goes. */
import { setTimeout as sleep } from "node:timers/promises";
import { runLoad } from "../keeper/tools/bench/load.js";
import type { Row } from "../keeper/tools/bench/report.js";
import { type Address, type Client, connect, hasCode, op } from "../keeper/client/index.js";
import { waitUntil } from "../keeper/tools/cluster/wait.js";
import { ErrorCode } from "../keeper/protocol/codes.js";
import { type Cluster, type Contender, withCluster } from "./contenders.js";

const SIGNALS = ["SIGKILL", "SIGSTOP", "SIGTERM"] as const;
const DEPTH = 32;
const STEADY_MS = 1500;
const RECONNECT_PAUSE_MS = 5;
const RECONNECT_LIMIT_MS = 60_000;
const RESTART_LIMIT_MS = 300_000;

interface Round {
  readonly gapMs: number;
  readonly reconnects: number;
  readonly failedWrites: number;
}

/** More eager than any real client, so that the gap is the server's and not a client's back-off. */
async function resume(lost: Client, address: Address): Promise<Client> {
  const deadline = performance.now() + RECONNECT_LIMIT_MS;
  for (;;) {
    try {
      return await connect({ ...address, session: lost.session, lastZxid: lost.lastZxid });
    } catch (error) {
      if (hasCode(error, ErrorCode.SessionExpired) || performance.now() > deadline) throw error;
      await sleep(RECONNECT_PAUSE_MS);
    }
  }
}

export interface Writes {
  /** Forgets the gaps so far. */
  beginMeasuring(): void;
  /** Waits until writes have gone on for a while from now. */
  areSteady(): Promise<void>;
}

/** Keeps writes under way on one session while `disturb` runs, and checks that no acknowledged one is lost. */
export async function writeThrough(
  address: Address,
  path: string,
  disturb: (writes: Writes) => Promise<void>,
): Promise<Round> {
  let client = await connect(address);
  await client.create(path);

  const stop = new AbortController();
  const write = op.setData(path, Buffer.alloc(100));
  let [acknowledged, failedWrites, reconnects, gapMs, lastAt] = [0, 0, 0, 0, performance.now()];
  const onSuccess = (now: number): void => {
    gapMs = Math.max(gapMs, now - lastAt);
    lastAt = now;
    acknowledged++;
  };
  const keepWriting = async (): Promise<void> => {
    while (!stop.signal.aborted) {
      const { errors } = await runLoad([client], [() => write], { depth: DEPTH, signal: stop.signal, onSuccess });
      failedWrites += Object.values(errors).reduce((sum, count) => sum + count, 0);
      if (!client.closeReason) continue;
      client = await resume(client, address);
      reconnects++;
    }
  };
  const writes: Writes = {
    beginMeasuring: () => void (gapMs = 0),
    async areSteady(): Promise<void> {
      const since = performance.now();
      await waitUntil("writes succeed", () => lastAt > since + STEADY_MS);
    },
  };
  await Promise.all([keepWriting(), disturb(writes).finally(() => stop.abort())]);

  const { version } = await client.stat(path);
  if (version < acknowledged || version > acknowledged + failedWrites) {
    throw new Error(`${acknowledged} writes were acknowledged and ${failedWrites} failed, but ${version} were applied`);
  }
  await client.close();
  return { gapMs, reconnects, failedWrites };
}

export async function runRound(cluster: Cluster, signal: NodeJS.Signals, path: string): Promise<Round> {
  const leader = await cluster.leader();
  const survivors = cluster.servers.filter((server) => server !== leader);
  const round = await writeThrough({ host: survivors[0].host, port: survivors[0].port }, path, async (writes) => {
    await writes.areSteady();
    writes.beginMeasuring();
    leader.signal(signal);
    await cluster.leader(survivors);
    await writes.areSteady();
  });
  await leader.kill();
  leader.launch();
  await leader.waitServing(RESTART_LIMIT_MS);
  return round;
}

export async function measureFailover(contenders: readonly Contender[], rounds: number): Promise<Row[]> {
  const rows: Row[] = [];
  for (const signal of SIGNALS) {
    for (const server of contenders) {
      console.error(`Measuring ${server} after ${signal}`);
      const results: Round[] = [];
      await withCluster(server, 3, async (cluster) => {
        for (let round = 0; round < rounds; round++) results.push(await runRound(cluster, signal, `/round${round}`));
      });
      const gaps = results.map(({ gapMs }) => Math.round(gapMs)).sort((a, b) => a - b);
      rows.push({
        signal,
        server,
        rounds,
        "median gap ms": (gaps[(rounds - 1) >> 1] + gaps[rounds >> 1]) / 2,
        "longest gap ms": gaps[rounds - 1],
        "lost connections": results.reduce((sum, { reconnects }) => sum + reconnects, 0),
        "failed writes": results.reduce((sum, { failedWrites }) => sum + failedWrites, 0),
      });
    }
  }
  return rows;
}
