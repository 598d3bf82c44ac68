/** From what a user typed to a server that answers. */
import net from "node:net";
import type { Address } from "./socket.js";

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([^\s:/[\]]+))(?::(\d{1,5}))?$/;

function refuses(address: Address, timeoutMs: number): Promise<boolean> {
  const socket = net.connect({ ...address, timeout: timeoutMs });
  return new Promise<boolean>((resolve) => {
    socket.on("connect", () => resolve(false)).on("timeout", () => resolve(false));
    socket.on("error", (error: NodeJS.ErrnoException) => resolve(error.code === "ECONNREFUSED"));
  }).finally(() => socket.destroy());
}

/**
 * Tries the next port only if the connection is refused. After a timeout, the next port could lead to a different
 * server.
 */
async function pickPort(host: string, ports: readonly number[], timeoutMs: number): Promise<number> {
  for (const port of ports.slice(0, -1)) if (!(await refuses({ host, port }, timeoutMs))) return port;
  return ports[ports.length - 1];
}

/** `list` is `host[:port],…`. A host without a port gets the first of `ports` that is open. */
export function findServers(list: string, ports: readonly number[], timeoutMs: number): Promise<Address[]> {
  return Promise.all(
    list.split(",").map(async (untrimmed) => {
      const entry = untrimmed.trim();
      const match = HOST_AND_PORT.exec(net.isIPv6(entry) ? `[${entry}]` : entry) as (string | undefined)[] | null;
      const host = match?.[1] ?? match?.[2];
      const port = match?.[3] === undefined ? undefined : Number(match[3]);
      if (!host || port === 0 || (port ?? 0) > 65_535) throw new Error(`"${entry}" is not host or host:port`);
      return { host, port: port ?? (await pickPort(host, ports, timeoutMs)) };
    }),
  );
}
