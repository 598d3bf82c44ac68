import { mkdtempSync } from "node:fs";
import { rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { LocalServer } from "./local-server.js";
import { runIfOrphaned } from "./orphan-guard.js";
import { PortPool } from "./ports.js";
import { waitUntil } from "./wait.js";

/** Short, so that a paused server does not hold up the search for a leader. */
const POLL_TIMEOUT_MS = 1_000;

/** Throw-away servers, with the temporary folder and the ports that they use. */
export class Ensemble<Server extends LocalServer> {
  readonly dir = mkdtempSync(join(tmpdir(), "keeper-"));
  readonly ports = new PortPool();
  readonly servers: Server[] = [];
  readonly #disarmGuard = runIfOrphaned("rm", "-rf", this.dir);

  get connectString(): string {
    return this.servers.map((server) => server.address).join(",");
  }

  get running(): Server[] {
    return this.servers.filter((server) => server.running);
  }

  dirOf(id: number): string {
    return join(this.dir, `server-${id}`);
  }

  /** Launches the servers together and waits until all of them serve. */
  async start(servers = this.servers): Promise<void> {
    for (const server of servers) server.launch();
    await this.waitServing(servers);
  }

  async waitServing(servers = this.running): Promise<void> {
    await Promise.all(servers.map((server) => server.waitServing()));
  }

  /** Waits until exactly one of the servers leads. */
  leader(among = this.servers): Promise<Server> {
    return waitUntil("one server leads", async () => {
      const roles = await Promise.all(
        among.map(async (server) => server.running && (await server.role(POLL_TIMEOUT_MS))),
      );
      const leaders = among.filter((_, at) => roles[at] === "leader" || roles[at] === "standalone");
      return leaders.length === 1 && leaders[0];
    });
  }

  async close(): Promise<void> {
    await Promise.all(this.servers.map((server) => server.kill()));
    this.ports.release();
    await rm(this.dir, { recursive: true, force: true });
    this.#disarmGuard();
  }
}
