import { once } from "node:events";
import { isIP, type AddressInfo, type Server } from "node:net";
import type { Logger } from "../../../raft/ports.js";
import { formatAddress } from "./address.js";

export interface ListenAddresses {
  readonly hosts: readonly string[];
  /** Whether a host that cannot be bound is forgiven, as long as one can. */
  readonly listenTry: boolean;
}

export interface Port {
  /** The setting that gave the number, for messages. */
  readonly setting: string;
  readonly number: number;
}

/** Binds a port on every `listen_host`, with a server each. If it throws, none is left listening. */
export async function listenOnAll<Kind extends Server>(
  config: { readonly listen: ListenAddresses; readonly listenBacklog: number },
  port: Port,
  logger: Logger,
  createServer: () => Kind,
): Promise<Kind[]> {
  const { hosts, listenTry } = config.listen;
  // A socket on `::` takes IPv4 connections too. If `0.0.0.0` is also listed, that must be turned off or the two
  // collide.
  const options = { port: port.number, backlog: config.listenBacklog, ipv6Only: hosts.includes("0.0.0.0") };
  // `listen_try` forgives a port in use only if the listed hosts can overlap. Otherwise another program has it, and
  // some clients would reach that program.
  const mayOverlap = hosts.some((host) => isIP(host) === 0 || host === "::" || host === "0.0.0.0");
  let forgivable = listenTry;
  const servers: Kind[] = [];
  const failures: string[] = [];
  for (const host of new Set(hosts)) {
    const name = `${formatAddress(host, port.number)} (${port.setting})`;
    const server = createServer();
    try {
      await once(server.listen({ ...options, host }), "listening");
      server.on("error", (error) => logger.warn(`Cannot accept a connection on ${name}: ${error.message}`));
      servers.push(server);
      if (port.number === 0) {
        const chosen = formatAddress(host, (server.address() as AddressInfo).port);
        logger.info(`The system chose ${chosen}, since ${port.setting} is 0`);
      }
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code === "EADDRINUSE" && !mayOverlap) forgivable = false;
      failures.push(`Cannot listen on ${name}: ${code === "EADDRINUSE" ? "the port is in use" : message}`);
    }
  }
  if (failures.length > 0 && (!forgivable || servers.length === 0)) {
    for (const server of servers) server.close();
    throw new Error(failures.join(". "));
  }
  for (const failure of failures) logger.info(`${failure}. The other addresses are served.`);
  return servers;
}
