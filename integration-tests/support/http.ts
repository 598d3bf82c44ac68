import type { KeeperCluster, KeeperServer } from "./keeper.js";

export interface Endpoints {
  /** The origin of the `http_control` port. */
  readonly control: string;
  readonly metrics: string;
}

/** Gives each server, which must not be running yet, its HTTP ports. */
export async function configureHttp(cluster: KeeperCluster): Promise<(server: KeeperServer) => Endpoints> {
  const endpoints = new Map<KeeperServer, Endpoints>();
  for (const server of cluster.servers) {
    const [control, metrics] = [await cluster.ports.take(), await cluster.ports.take()];
    server.configure({
      keeperServer: { http_control: { port: control } },
      root: { prometheus: { port: metrics, endpoint: "/metrics", metrics: 1, events: 1, asynchronous_metrics: 1 } },
    });
    const origin = `http://${server.host}`;
    endpoints.set(server, { control: `${origin}:${control}`, metrics: `${origin}:${metrics}/metrics` });
  }
  return (server) => endpoints.get(server)!;
}
