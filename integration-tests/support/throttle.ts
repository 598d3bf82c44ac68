// Slow links between servers. Benchmarks use this too, so it does not import vitest.
import { once } from "node:events";
import { connect, createServer, type Server, type Socket } from "node:net";
import { pipeline } from "node:stream/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { memberEntry } from "../../keeper/tools/cluster/config-file.js";
import { LOOPBACK } from "../../keeper/tools/cluster/ports.js";
import type { KeeperCluster, KeeperServer } from "./keeper.js";

/** Connections take turns on a link, each for this long. */
const TURN_MS = 10;
/** A link makes up for timers that fire late, but saves up no more than this while it is idle. */
const BURST_MS = 50;

/** All that one server sends to another, on however many connections. */
class Link {
  bytesPerSecond = Infinity;
  carriedBytes = 0;
  #freeAtMs = 0;

  async *carry(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
    for await (let rest of chunks) {
      while (rest.length > 0) {
        const piece = rest.subarray(0, Math.ceil((this.bytesPerSecond * TURN_MS) / 1000));
        rest = rest.subarray(piece.length);
        const now = performance.now();
        this.#freeAtMs = Math.max(this.#freeAtMs, now - BURST_MS) + (piece.length / this.bytesPerSecond) * 1000;
        if (this.#freeAtMs > now) await sleep(this.#freeAtMs - now);
        this.carriedBytes += piece.length;
        yield piece;
      }
    }
  }
}

/** TCP relays in this process, through which the servers of a cluster reach each other. */
export class ThrottledNetwork {
  readonly #links = new Map<string, Link>();
  readonly #listeners: Server[] = [];
  readonly #sockets = new Set<Socket>();
  #cluster!: KeeperCluster;

  /** Gives each server a file in which its peers are behind the relays. Call it before they first start. */
  static async between(cluster: KeeperCluster): Promise<ThrottledNetwork> {
    const network = new ThrottledNetwork();
    network.#cluster = cluster;
    for (const from of cluster.servers) {
      const entries = cluster.servers.map(async (to) => {
        return { ...memberEntry(to), port: to === from ? to.raftPort : await network.#relay(from, to) };
      });
      from.configure({ keeperServer: { raft_configuration: { server: await Promise.all(entries) } } });
    }
    return network;
  }

  /** Limits each direction of each link between this server and a peer. */
  throttle(server: KeeperServer, bytesPerSecond: number): void {
    for (const peer of this.#cluster.servers) {
      this.#link(server, peer).bytesPerSecond = this.#link(peer, server).bytesPerSecond = bytesPerSecond;
    }
  }

  bytesTo(server: KeeperServer): number {
    return this.#cluster.servers.reduce((sum, peer) => sum + this.#link(peer, server).carriedBytes, 0);
  }

  close(): void {
    for (const listener of this.#listeners) listener.close();
    for (const socket of this.#sockets) socket.destroy();
  }

  #link(from: KeeperServer, to: KeeperServer): Link {
    const name = `${from.id} to ${to.id}`;
    const link = this.#links.get(name) ?? new Link();
    this.#links.set(name, link);
    return link;
  }

  async #relay(from: KeeperServer, to: KeeperServer): Promise<number> {
    const port = await this.#cluster.ports.take();
    const listener = createServer({ noDelay: true }, (near) => {
      const far = connect({ port: to.raftPort, host: LOOPBACK, noDelay: true });
      this.#forward(near, this.#link(from, to), far);
      this.#forward(far, this.#link(to, from), near);
    });
    this.#listeners.push(listener);
    await once(listener.listen(port, LOOPBACK), "listening");
    return port;
  }

  #forward(source: Socket, link: Link, sink: Socket): void {
    this.#sockets.add(source.on("close", () => this.#sockets.delete(source)));
    // An error destroys both sockets, which is how the servers learn of it.
    pipeline(source, (chunks) => link.carry(chunks), sink).catch(() => undefined);
  }
}
