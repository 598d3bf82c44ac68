import { once } from "node:events";
import { join } from "node:path";
import { Worker } from "node:worker_threads";
import { type ConfigTree, type Endpoints, memberEntry } from "./config-file.js";
import { BUILT_FOLDER } from "./keeper-process.js";
import type { PortPool } from "./ports.js";

export interface Route {
  readonly from: number;
  readonly to: number;
  /** Where `from` believes `to` to be. */
  readonly port: number;
  readonly targetPort: number;
}

/** Stands between each pair of servers, so that a test can cut their link. */
export class Relays {
  readonly #routes: readonly Route[];
  readonly #thread: Worker;
  #lastChange: Promise<unknown> = Promise.resolve();

  static async start(members: readonly Endpoints[], ports: PortPool): Promise<Relays> {
    const routes: Route[] = [];
    for (const { id: from } of members) {
      for (const { id: to, raftPort: targetPort } of members) {
        if (from !== to) routes.push({ from, to, port: await ports.take(), targetPort });
      }
    }
    const relays = new Relays(routes);
    await relays.isolate([]);
    return relays;
  }

  private constructor(routes: readonly Route[]) {
    this.#routes = routes;
    this.#thread = new Worker(join(BUILT_FOLDER, "tools/cluster/relay-thread.js"), {
      workerData: routes,
      execArgv: [],
    });
  }

  /** The entry for `member` in the file of the server `from`. */
  entryFor(from: number, member: Endpoints): ConfigTree {
    const route = this.#routes.find((route) => route.from === from && route.to === member.id);
    return memberEntry({ ...member, raftPort: route?.port ?? member.raftPort });
  }

  /** Cuts each of these servers off from every other, and restores all remaining links. */
  async isolate(ids: readonly number[]): Promise<void> {
    await (this.#lastChange = this.#lastChange.then(() => {
      this.#thread.postMessage(ids);
      return once(this.#thread, "message");
    }));
  }

  async close(): Promise<void> {
    await this.#lastChange.catch(() => undefined);
    await this.#thread.terminate();
  }
}
