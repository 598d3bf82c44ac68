/** What a program can do to the servers that `startCluster` has started. */
import { askCluster } from "../status/ask.js";
import type { Cluster, Server } from "./api.js";
import type { Ensemble } from "./ensemble.js";
import type { KeeperProcess } from "./keeper-process.js";
import { parseTable } from "./probe.js";
import type { Relays } from "./relays.js";
import { waitUntil } from "./wait.js";

interface Parts {
  readonly ensemble: Ensemble<KeeperProcess>;
  readonly relays: Relays | undefined;
  readonly httpPorts: readonly number[];
  /** `user:password` that no ACL stops. */
  readonly superuser: string;
}

export function publish({ ensemble, relays, httpPorts, superuser }: Parts): Cluster {
  // The servers that should be running. A process takes a while to start or stop, so its own state can lag behind this.
  const wanted = new Set(ensemble.servers);
  const paused = new Set<KeeperProcess>();
  const isolated = new Set<KeeperProcess>();
  let closing: Promise<void> | undefined;

  const isMajority = (count: number): boolean => count * 2 > ensemble.servers.length;
  const inTouch = (): KeeperProcess[] => [...wanted].filter((server) => !paused.has(server) && !isolated.has(server));

  function refuseIfClosed(): void {
    if (closing) throw new Error("the cluster is closed");
  }

  function untilServing(what: string): Promise<unknown> {
    return waitUntil(what, async () => {
      refuseIfClosed();
      const servers = inTouch();
      return !isMajority(servers.length) || (await Promise.all(servers.map((server) => server.role()))).every(Boolean);
    });
  }

  function wake(server: KeeperProcess): void {
    if (paused.delete(server)) server.signal("SIGCONT");
  }

  async function end(server: KeeperProcess, how: "stop" | "kill"): Promise<void> {
    wanted.delete(server);
    const ended = server[how]();
    wake(server);
    await ended;
  }

  async function restart(server: KeeperProcess): Promise<void> {
    refuseIfClosed();
    wanted.add(server);
    wake(server);
    await server.stop();
    refuseIfClosed();
    if (wanted.has(server) && !server.running) server.launch();
    await server.waitListening();
    await untilServing(`the cluster serves with server ${server.id}`);
  }

  async function isolate(server: KeeperProcess): Promise<void> {
    refuseIfClosed();
    if (!relays) throw new Error("isolate() does not work with enable_reconfiguration");
    if (ensemble.servers.length === 1) throw new Error("a single server has no peers to be isolated from");
    isolated.add(server);
    await relays.isolate([...isolated].map(({ id }) => id));
  }

  /** A deposed leader calls itself one for a while. The real one has the highest term, which a majority shares. */
  async function findLeader(): Promise<KeeperProcess | undefined> {
    refuseIfClosed();
    const ask = async (server: KeeperProcess): Promise<{ server: KeeperProcess; role?: string; term: number }> => {
      const [role, log] = await Promise.all([server.role(), server.ask("lgif")]);
      return { server, role, term: Number(parseTable(log).last_log_term ?? 0) };
    };
    const answers = await Promise.all(inTouch().map(ask));
    const newest = Math.max(...answers.map(({ term }) => term));
    const current = answers.filter(({ server, role, term }) => role && term === newest && inTouch().includes(server));
    const leaders = current.filter(({ role }) => role === "leader" || role === "standalone");
    return isMajority(current.length) && leaders.length === 1 ? leaders[0].server : undefined;
  }

  const servers = ensemble.servers.map((server, at): Server => ({
    id: server.id,
    address: server.address,
    httpAddress: `${server.host}:${httpPorts[at]}`,
    log: () => server.output(),
    stop: () => end(server, "stop"),
    kill: () => end(server, "kill"),
    restart: () => restart(server),
    async pause(): Promise<void> {
      if (!wanted.has(server) || !server.running) throw new Error(`server ${server.id} is not running`);
      server.signal("SIGSTOP");
      paused.add(server);
    },
    async resume(): Promise<void> {
      wake(server);
      await untilServing(`the cluster serves with server ${server.id}`);
    },
    isolate: () => isolate(server),
  }));
  const close = (): Promise<void> => (closing ??= ensemble.close().then(() => relays?.close()));
  return {
    connectString: ensemble.connectString,
    servers: Object.freeze(servers),
    leader: async () => servers[ensemble.servers.indexOf(await waitUntil("one server leads", findLeader))],
    async heal(): Promise<void> {
      refuseIfClosed();
      isolated.clear();
      await relays?.isolate([]);
      await untilServing("the healed cluster serves");
    },
    async expireSession(sessionId): Promise<void> {
      const leader = await waitUntil("one server leads", findLeader);
      await askCluster({ servers: [leader], options: {} }, "cses", { session: String(sessionId), identity: superuser });
    },
    close,
    [Symbol.asyncDispose]: close,
  };
}
