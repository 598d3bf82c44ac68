/** Where the server listens. */
import { isIP } from "node:net";
import { isWildcard, type Member } from "../../raft/types.js";
import type { ListenAddresses } from "../platform/net/listen.js";
import { isLoopback } from "./members.js";
import type { SettingsReader } from "./reader.js";
import type { Values } from "./settings.js";
import { host } from "./values.js";
import { isStandalone } from "./zookeeper/settings.js";

const LOOPBACK: ListenAddresses = { hosts: ["127.0.0.1", "::1"], listenTry: true };

export function clientAddresses(reader: SettingsReader, values: Values): ListenAddresses {
  const hosts = reader.repeated("listen_host", host);
  return hosts.length === 0 ? LOOPBACK : { hosts, listenTry: values.top.listen_try };
}

export function raftAddresses(
  reader: SettingsReader,
  values: Values,
  own: Member,
  members: readonly Member[],
  isGuarded: boolean,
): ListenAddresses {
  const hosts = reader.repeated("interserver_listen_host", host);
  if (isStandalone(reader) && members.length === 1) return { hosts: [], listenTry: false };
  warnIfUnreachable(reader, hosts, members, isWildcard(own.host) ? own : undefined);
  if (hosts.length > 0) return { hosts, listenTry: values.top.listen_try };
  const ipv6 = values.server.enable_ipv6;
  if (members.every((member) => isLoopback(member.host))) {
    if (isIP(own.host) !== 0) return { hosts: [own.host], listenTry: false };
    return ipv6 ? LOOPBACK : { hosts: ["127.0.0.1"], listenTry: false };
  }
  if (!isGuarded) {
    reader.warnings.push(
      `The Raft port ${own.port} is open on all interfaces without authentication: whoever reaches it can read and ` +
        "change all data. Set interserver_listen_host to a private address, or raft_configuration.secure to true",
    );
  }
  return ipv6 ? { hosts: ["::", "0.0.0.0"], listenTry: true } : { hosts: ["0.0.0.0"], listenTry: false };
}

/** Only a warning, since a proxy on each machine can make either work. */
function warnIfUnreachable(
  reader: SettingsReader,
  listenHosts: readonly string[],
  members: readonly Member[],
  placedByOthers: Member | undefined,
): void {
  const isLocal = (host: string): boolean => isLoopback(host) || isWildcard(host);
  const remote = members.find((member) => !isLocal(member.host));
  if (remote === undefined || members.length === 1) return;
  const local = members.find((member) => member !== placedByOthers && isLocal(member.host));
  const outcome = "servers on other machines cannot connect to it, and a quorum may never form";
  if (local !== undefined)
    reader.warn("keeper_server.raft_configuration", `has server ${local.id} at ${local.host}: ${outcome}`);
  if (listenHosts.length > 0 && listenHosts.every(isLoopback)) {
    reader.warn("interserver_listen_host", `keeps the Raft port on loopback: ${outcome}`);
  }
}

export function checkPorts(reader: SettingsReader, { server, http, prometheus }: Values, own: Member): void {
  const owners = new Map([[own.port, `the Raft port of server ${own.id}`]]);
  const ports = {
    "keeper_server.tcp_port": server.tcp_port,
    "keeper_server.tcp_port_secure": server.tcp_port_secure,
    "keeper_server.http_control.port": http.port,
    "keeper_server.http_control.secure_port": http.secure_port,
    "prometheus.port": prometheus.port,
  };
  for (const [name, port] of Object.entries(ports)) {
    if (port === undefined || port === 0) continue;
    if (owners.has(port)) throw reader.fault(name, `is ${port}, which is also ${owners.get(port)}`);
    owners.set(port, name);
  }
  if (server.tcp_port === undefined && server.tcp_port_secure === undefined) {
    reader.warn(
      "keeper_server.tcp_port",
      "is not set, nor is tcp_port_secure, so no client can connect to this server",
    );
  }
}
