import type { Cluster, ClusterOptions, Server } from "./api.js";
import { type Endpoints, localConfig, memberEntry, writeConfigFile } from "./config-file.js";
import { Ensemble } from "./ensemble.js";
import { KeeperProcess } from "./keeper-process.js";
import { waitUntil } from "./wait.js";

const MAX_SERVERS = 9;
/** Lower than a server's own default, so that a test of session expiry need not wait ten seconds. */
export const TEST_SETTINGS = { min_session_timeout_ms: 1_000 };

/** Starts real servers on free loopback ports, and resolves when all of them serve. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  const { servers: size, settings } = validate(options);
  const ensemble = new Ensemble<KeeperProcess>();
  try {
    const members: Endpoints[] = [];
    for (let id = 1; id <= size; id++) {
      const [port, raftPort] = [await ensemble.ports.take(), await ensemble.ports.take()];
      members.push({ id, dir: ensemble.dirOf(id), port, raftPort });
    }
    const keeperServer = { coordination_settings: { ...TEST_SETTINGS, ...settings } };
    for (const member of members) {
      const server = new KeeperProcess(member.id, member.dir, member.port);
      writeConfigFile(server.configFile, localConfig(member, members.map(memberEntry), keeperServer));
      ensemble.servers.push(server);
    }
    await ensemble.start();
  } catch (error) {
    await ensemble.close();
    throw error;
  }
  return publish(ensemble);
}

function validate(options: ClusterOptions): Required<ClusterOptions> {
  if (typeof options !== "object" || options === null) {
    throw new TypeError("startCluster takes an object of options, such as { servers: 3 }");
  }
  const { servers = 3, settings = {}, ...others } = options;
  const [unknown] = Object.keys(others);
  if (unknown) throw new TypeError(`unknown option "${unknown}"; the options are "servers" and "settings"`);
  if (!Number.isInteger(servers) || servers < 1 || servers > MAX_SERVERS) {
    throw new RangeError(`"servers" must be a whole number from 1 to ${MAX_SERVERS}, not ${JSON.stringify(servers)}`);
  }
  return { servers, settings };
}

function publish(ensemble: Ensemble<KeeperProcess>): Cluster {
  // The servers that should be running. A process takes a while to start or stop, so its own state can lag behind this.
  const wanted = new Set(ensemble.servers);
  let closing: Promise<void> | undefined;

  function refuseIfClosed(): void {
    if (closing) throw new Error("the cluster is closed");
  }

  async function restart(server: KeeperProcess): Promise<void> {
    refuseIfClosed();
    wanted.add(server);
    await server.stop();
    refuseIfClosed();
    if (wanted.has(server) && !server.running) server.launch();
    await server.waitListening();
    await waitUntil(`the cluster serves with server ${server.id}`, async () => {
      refuseIfClosed();
      if (wanted.size * 2 <= ensemble.servers.length) return true;
      return (await Promise.all([...wanted].map((other) => other.role()))).every(Boolean);
    });
  }

  async function end(server: KeeperProcess, how: "stop" | "kill"): Promise<void> {
    wanted.delete(server);
    await server[how]();
  }

  const servers = ensemble.servers.map((server): Server => ({
    id: server.id,
    address: server.address,
    stop: () => end(server, "stop"),
    kill: () => end(server, "kill"),
    restart: () => restart(server),
  }));
  return {
    connectString: ensemble.connectString,
    servers: Object.freeze(servers),
    async leader() {
      refuseIfClosed();
      return servers[ensemble.servers.indexOf(await ensemble.leader())];
    },
    close: () => (closing ??= ensemble.close()),
  };
}
