import type { Cluster } from "../cluster/cluster.js";
import type { Random } from "../world/random.js";
import { Client } from "./client.js";
import { GUARD_KINDS, GUARDED } from "./logins.js";
import { type Intent, LOCK, PATHS } from "./operations.js";
import { LIMITED, QUOTA_KINDS } from "./quota-writes.js";
import { RULED } from "./ruled-write.js";

const MAX_PENDING = 24;
const LONGEST_SPRINT = 16;
const KINDS = ["create", "set", "set", "set", "setAll", "delete", "get", "getAll", "watch", "sync", "sync"] as const;

/** The clients of a run, and what they ask for. */
export class Workload {
  readonly clients: readonly Client[];
  readonly #cluster: Cluster;
  readonly #random: Random;
  #finishing = false;
  /** The id of each client's very last request. */
  readonly #lastIds = new Map<Client, number>();

  constructor(cluster: Cluster) {
    this.#cluster = cluster;
    this.#random = cluster.world.random;
    this.clients = Array.from({ length: cluster.plan.clients }, (_, at) => new Client(cluster, `c${at + 1}`));
    for (const client of this.clients) this.#think(client);
  }

  /** Ends the random requests. Returns true once every client has written, and then read all nodes after a `sync`. */
  finish(): boolean {
    this.#finishing = true;
    const unfinished = this.clients.filter((client) => client.answeredId !== this.#lastIds.get(client));
    for (const client of unfinished) {
      if (!client.isReady || client.pendingCount > 0) continue;
      const reads = [...PATHS, LOCK].map((path): Intent => ({ kind: "get", path }));
      const intents: Intent[] = [{ kind: "set", path: PATHS[0], version: -1 }, { kind: "sync", path: "/" }, ...reads];
      this.#lastIds.set(client, client.send(intents));
    }
    return unfinished.length === 0;
  }

  #think(client: Client): void {
    const { world, plan } = this.#cluster;
    world.clock.after(-Math.log(1 - this.#random.fraction()) * plan.thinkMs * (client.isReady ? 1 : 0.2), () => {
      if (this.#finishing) return;
      if (this.#random.chance(plan.sprintChance)) {
        for (const runner of this.clients) this.#sprint(runner, this.#random.integer(1, LONGEST_SPRINT));
      } else if (client.isReady && client.pendingCount < MAX_PENDING) client.send(this.#burst(client));
      this.#think(client);
    });
  }

  #sprint(client: Client, writes: number): void {
    if (writes === 0 || this.#finishing || !client.isReady || client.pendingCount > 0) return;
    client.send([this.#intent("set")], () => this.#sprint(client, writes - 1));
  }

  #burst(client: Client): Intent[] {
    const random = this.#random;
    const { plan } = this.#cluster;
    if (random.chance(0.01)) return [{ kind: "close", path: "/" }];
    if (random.chance(plan.loginShare)) {
      return [0, 1, 2].map(() => ({ kind: random.pick(GUARD_KINDS), path: GUARDED, version: -1 }));
    }
    if (plan.hasKeeperRules && random.chance(0.15)) return [{ kind: "ruled", path: RULED, version: -1 }];
    if (random.chance(plan.quotaShare))
      return Array.from({ length: random.integer(1, plan.longestBurst) }, () => this.#quotaIntent());
    if (!random.chance(plan.lockShare))
      return Array.from({ length: random.integer(1, plan.longestBurst) }, () => this.#intent()).map((intent, at) =>
        intent.kind === "setAll" && client.clusterVersion >= 2 && at % 2 === 0 ? { ...intent, kind: "rewind" } : intent,
      );
    if (!client.holdsLock) return [{ kind: "create", path: LOCK, version: -1 }];
    return [random.chance(0.2) ? { kind: "delete", path: LOCK, version: -1 } : { kind: "watch", path: PATHS[0] }];
  }

  #quotaIntent(): Intent {
    const kind = this.#random.pick(QUOTA_KINDS);
    return { kind, path: LIMITED, version: kind === "setQuota" ? this.#random.integer(0, 8) : -1 };
  }

  #intent(kind = this.#random.pick(KINDS)): Intent {
    const random = this.#random;
    const path = kind === "setAll" ? PATHS[PATHS.length - 1] : random.pick(PATHS);
    if (kind === "get" || kind === "getAll" || kind === "watch" || kind === "sync") return { kind, path };
    // A write to a missing node would change nothing, and so could show nothing.
    const node = this.#cluster.referee.current?.witness.nodeAt(path, Infinity);
    if (!node) return { kind: "create", path, version: -1 };
    return { kind, path, version: kind !== "create" && random.chance(0.3) ? node.version : -1 };
  }
}
