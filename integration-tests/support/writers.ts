import { setTimeout as sleep } from "node:timers/promises";
import { expect, onTestFinished } from "vitest";
import { type Client, connect } from "../../keeper/client/index.js";
import { type KeeperServer, waitUntil } from "./index.js";
import { namesAt } from "./scenes.js";

/** Writers run for as long as a test does, so without a pause they would cost more than all else in it. */
const PAUSE_MS = 30;
const RECONNECT_PAUSE_MS = 50;

/** A client for each server, which creates top-level znodes whenever that server lets it, and notes those that it is told of. */
export class Writers {
  readonly #acknowledged: string[] = [];
  readonly #servers: readonly KeeperServer[];
  readonly #clients = new Map<KeeperServer, Client>();
  readonly #loops: Promise<void>[];
  #attempts = 0;
  #isStopped = false;

  constructor(servers: readonly KeeperServer[]) {
    this.#servers = [...servers];
    this.#loops = servers.map((server) => this.#write(server));
    onTestFinished(() => {
      this.#isStopped = true;
      for (const client of this.#clients.values()) client.destroy();
    });
  }

  async advance(writes = 10): Promise<void> {
    const goal = this.#acknowledged.length + writes;
    await waitUntil(`${writes} more writes succeed`, () => this.#acknowledged.length >= goal);
  }

  /** Stops, and checks that every server has every acknowledged write, and that all have the same state. */
  async finish(): Promise<void> {
    await this.advance();
    this.#isStopped = true;
    await Promise.all(this.#loops);
    for (const server of this.#servers) {
      const names = new Set(await namesAt(server));
      expect(this.#acknowledged.filter((name) => !names.has(name))).toEqual([]);
    }
    const reports = await waitUntil("all have applied as much", async () => {
      const all = await Promise.all(this.#servers.map((server) => server.mntr()));
      const index = all[0].zk_state_digest_index;
      return index !== undefined && all.every((report) => report.zk_state_digest_index === index) && all;
    });
    expect(new Set(reports.map((report) => report.zk_state_digest)).size).toBe(1);
  }

  async #write(server: KeeperServer): Promise<void> {
    while (!this.#isStopped) {
      try {
        const client = await connect({ port: server.port });
        this.#clients.set(server, client);
        for (; !this.#isStopped; await sleep(PAUSE_MS)) {
          const name = `write-${this.#attempts++}`;
          await client.create(`/${name}`);
          this.#acknowledged.push(name);
        }
      } catch {
        await sleep(RECONNECT_PAUSE_MS);
      }
      this.#clients.get(server)?.destroy();
    }
  }
}
