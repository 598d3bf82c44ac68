import type { Member, RaftSettings } from "../types.js";
import { listOf, nameOf } from "./names.js";
import { Network } from "./network.js";
import { Server } from "./server.js";
import { Timeline } from "./timeline.js";

const PATIENCE_MS = 30_000;
/** Long enough for a write to reach every server, and shorter than a heartbeat interval. */
const MOMENT_MS = 20;
/** Long enough for any election, swap of a folder or hand-over to begin and end. */
const SETTLE_MS = 6000;

/** A few servers for telling one story. Nothing happens between calls, and the same calls give the same story. */
export class Cluster {
  readonly #timeline = new Timeline();
  readonly network = new Network(this.#timeline);
  readonly servers: Record<string, Server> = {};

  /** Servers that all have this list in their config files, and are not started. */
  static of(...list: (string | Member)[]): Cluster {
    const cluster = new Cluster();
    const members = listOf(...list);
    for (const { id } of members) cluster.add(nameOf(id), members);
    return cluster;
  }

  get nowMs(): number {
    return this.#timeline.nowMs;
  }

  get #running(): Server[] {
    return Object.values(this.servers).filter((server) => server.isRunning);
  }

  add(name: string, config: readonly Member[]): Server {
    return (this.servers[name] = new Server(name, config, this.#timeline, this.network));
  }

  with(settings: Partial<RaftSettings>): this {
    for (const server of Object.values(this.servers)) server.settings = { ...server.settings, ...settings };
    return this;
  }

  /** Starts the named servers, or all. */
  async start(...names: string[]): Promise<this> {
    for (const name of names.length > 0 ? names : Object.keys(this.servers)) await this.servers[name].start();
    return this;
  }

  /** Starts all servers, with this one as leader and all others counting for quorums. */
  async ledBy(name: string): Promise<this> {
    const others = Object.values(this.servers).filter((server) => server.name !== name);
    const settings = others.map((server) => server.settings);
    for (const server of others) server.settings = { ...server.settings, startAsFollower: true };
    await this.start();
    others.forEach((server, at) => (server.settings = settings[at]));
    await this.until(() => this.#running.every(({ status }) => status.serving));
    return this.run(MOMENT_MS);
  }

  /** Lets only this server ask for votes, until it leads. */
  async elect(name: string): Promise<this> {
    const rule = this.network.drop(({ kind, from }) => kind === "voteRequest" && from !== name);
    await this.until(() => this.servers[name].leads);
    rule.lift();
    return this.run(MOMENT_MS);
  }

  /** Makes an entry of each word. */
  async propose(name: string, ...words: string[]): Promise<this> {
    for (const word of words) {
      this.servers[name].raft.propose(Buffer.from(`${word}\n`), 1);
      await this.run(MOMENT_MS);
    }
    return this;
  }

  /** Has the server take a snapshot and trim its log. */
  async snapshot(name: string): Promise<this> {
    const server = this.servers[name];
    const index = server.raft.requestSnapshot();
    await this.until(() => server.status.snapshotIndex === index && server.log.entries.length === 1);
    return this;
  }

  /** Cuts these servers off from the others, but not from one another. */
  isolate(...names: string[]): this {
    this.network.drop(({ from, to }) => names.includes(from) !== names.includes(to));
    return this;
  }

  heal(): this {
    this.network.heal();
    return this;
  }

  editConfigs(...list: (string | Member)[]): this {
    for (const server of Object.values(this.servers)) server.editConfig(listOf(...list));
    return this;
  }

  async run(durationMs: number): Promise<this> {
    await this.#advance(durationMs, () => false);
    return this;
  }

  settle(): Promise<this> {
    return this.run(SETTLE_MS);
  }

  async until(isDone: () => boolean): Promise<void> {
    if (await this.#advance(PATIENCE_MS, isDone)) return;
    const logs = Object.values(this.servers).flatMap(({ name, lines }) => lines.map((line) => `${name}: ${line}`));
    throw new Error(`It never came to ${isDone}\n${logs.join("\n")}`);
  }

  /** Waits for a promise that needs time to pass. */
  async finish(work: Promise<void>): Promise<void> {
    let hasEnded = false;
    void Promise.allSettled([work]).then(() => (hasEnded = true));
    await this.until(() => hasEnded);
    return work;
  }

  leaders(): string[] {
    return this.#running.filter((server) => server.leads).map(({ name }) => name);
  }

  /** Of the running servers. */
  applied(): Record<string, string[]> {
    return Object.fromEntries(this.#running.map(({ name, applied }) => [name, applied]));
  }

  async #advance(durationMs: number, isDone: () => boolean): Promise<boolean> {
    const done = await this.#timeline.run(durationMs, isDone);
    for (const { fatal, log } of Object.values(this.servers)) if (fatal && fatal !== log.gate.failure) throw fatal;
    return done;
  }
}

/** What `applied` returns when each of these servers holds these words. */
export function each(names: string, ...words: string[]): Record<string, string[]> {
  return Object.fromEntries([...names].map((name) => [name, words]));
}

/** A cluster that "a" leads, and that has been given the word "x". */
export async function holdingX(...names: string[]) {
  const cluster = await Cluster.of(...names).ledBy("a");
  return cluster.propose("a", "x");
}
