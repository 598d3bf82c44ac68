import { type Client, connect } from "../../keeper/client/index.js";
import { withClient } from "./clients.js";
import type { KeeperServer } from "./keeper.js";

/** Numbered nodes under the root, and which of them a server has acknowledged. */
export class Items {
  readonly acknowledged: string[] = [];
  #attempts = 0;

  constructor(readonly bytes = 100) {}

  /** One log entry for each. */
  write(server: KeeperServer, count: number): Promise<void> {
    return withClient(server, async (client) => {
      for (let left = count; left > 0; left--) {
        const name = `item-${String(this.#attempts++).padStart(6, "0")}`;
        await client.create(`/${name}`, Buffer.alloc(this.bytes, name));
        this.acknowledged.push(name);
      }
    });
  }

  /** The names of those that hold the right data, in order. */
  async read(client: Client): Promise<string[]> {
    const names = (await client.getChildren("/")).filter((name) => name.startsWith("item-")).sort();
    const nodes = await Promise.all(names.map((name) => client.getData(`/${name}`)));
    return names.filter((name, at) => nodes[at].data?.equals(Buffer.alloc(this.bytes, name)));
  }

  /** Launches the server and knocks until it lets a client in. Returns what that client sees, or undefined if it exits. */
  async firstServed(server: KeeperServer, ...flags: string[]): Promise<string[] | undefined> {
    server.launch(...flags);
    const deadline = performance.now() + 45_000;
    while (server.running) {
      if (performance.now() > deadline) throw new Error(`server ${server.id} neither serves nor exits`);
      const client = await connect({ port: server.port }).catch(() => undefined);
      if (client) return this.read(client).finally(() => client.destroy());
      await new Promise((resolve) => setTimeout(resolve, 3));
    }
    return undefined;
  }
}
