import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";
import { memberEntry } from "../../keeper/tools/cluster/config-file.js";
import { LOOPBACK } from "../../keeper/tools/cluster/ports.js";
import type { KeeperCluster, KeeperServer } from "./index.js";

interface Partitioner {
  /** Silences the links between this server and its peers, with no reset to give that away. Clients still reach it. */
  cutOff(server: KeeperServer): void;
  heal(): void;
}

/** Gives each server a file in which its peers are behind relays of this process. Call it before they start. */
export async function relayPeers(cluster: KeeperCluster): Promise<Partitioner> {
  const sockets = new Map<Socket, readonly KeeperServer[]>();
  let isolated: KeeperServer | undefined;

  function forward(source: Socket, sink: Socket, ends: readonly KeeperServer[]): void {
    sockets.set(source, ends);
    source.setNoDelay().on("data", (chunk) => sink.write(chunk));
    source.on("error", () => sink.destroy()).on("close", () => void (sockets.delete(source), sink.end()));
    if (isolated && ends.includes(isolated)) source.pause();
  }

  async function relay(from: KeeperServer, to: KeeperServer): Promise<number> {
    const port = await cluster.ports.take();
    const listener = createServer((inbound) => {
      const outbound = connect(to.raftPort, LOOPBACK);
      forward(inbound, outbound, [from, to]);
      forward(outbound, inbound, [from, to]);
    });
    onTestFinished(() => void listener.close());
    await once(listener.listen(port, LOOPBACK), "listening");
    return port;
  }

  onTestFinished(() => sockets.forEach((_, socket) => socket.destroy()));
  for (const from of cluster.servers) {
    const entries = cluster.servers.map(async (to) => {
      return { ...memberEntry(to), port: to === from ? to.raftPort : await relay(from, to) };
    });
    from.configure({ keeperServer: { raft_configuration: { server: await Promise.all(entries) } } });
  }
  return {
    cutOff(server) {
      isolated = server;
      for (const [socket, ends] of sockets) if (ends.includes(server)) socket.pause();
    },
    heal() {
      isolated = undefined;
      for (const socket of sockets.keys()) socket.resume();
    },
  };
}
