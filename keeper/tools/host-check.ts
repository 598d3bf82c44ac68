/** Whether this machine lets a server start with a configuration. Nothing is written, and a running server is no obstacle. */
import { once } from "node:events";
import { access, constants, readdir, stat } from "node:fs/promises";
import { type AddressInfo, createServer, type Server } from "node:net";
import { dirname } from "node:path";
import { refuseForeignFiles } from "../../raft/log/index.js";
import type { Logger } from "../../raft/ports.js";
import { describeFailure } from "../config/document/text.js";
import type { KeeperConfig } from "../config/types.js";
import { checkKeytab } from "../platform/gssapi.js";
import { type ListenAddresses, listenOnAll } from "../platform/net/listen.js";

const FIRST_UNPRIVILEGED_PORT = 1024;
const ignore = (): void => undefined;
const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** Throws what a start would fail on. */
export async function checkHost(config: KeeperConfig): Promise<void> {
  const kerberos = config.authentication.sasl?.kerberos;
  if (kerberos) checkKeytab(kerberos);
  await checkFolder(config.logStoragePath, "log");
  await checkFolder(config.snapshotStoragePath, "snapshot");
  if (config.raftListen.hosts.length > 0) await checkAddresses(config.raftListen, "the Raft port", [config.raftPort]);
  const { tcpPort, tcpPortSecure, secureListen, httpControl, prometheus } = config;
  const ports = [tcpPort, secureListen ? undefined : tcpPortSecure, httpControl?.port, httpControl?.securePort];
  const openPorts = ports.filter((port) => port !== undefined);
  if (openPorts.length > 0) await checkAddresses(config.listen, "listen_host", openPorts);
  if (secureListen && tcpPortSecure !== undefined)
    await checkAddresses(secureListen, "the secure port", [tcpPortSecure]);
  if (prometheus) await checkAddresses(prometheus.listen, "the Prometheus port", [prometheus.port]);
}

async function checkFolder(folder: string, use: string): Promise<void> {
  const nearest = await nearestExisting(folder);
  let names: string[];
  try {
    if (!(await stat(nearest)).isDirectory()) throw new Error("it is not a folder");
    await access(nearest, constants.W_OK | constants.X_OK);
    names = nearest === folder ? await readdir(folder) : [];
  } catch (cause) {
    throw new Error(`Cannot use the ${use} folder ${folder}: ${nearest}: ${describeFailure(cause)}`, { cause });
  }
  refuseForeignFiles(folder, names);
}

/** A start makes the missing folders, so what counts is the nearest one that exists. */
function nearestExisting(path: string): Promise<string> {
  return access(path).then(
    () => path,
    () => nearestExisting(dirname(path)),
  );
}

/** A running server holds the real ports, so the addresses are tried on a free one. */
async function checkAddresses(listen: ListenAddresses, setting: string, ports: readonly number[]): Promise<void> {
  const where = { listen, listenBacklog: 1 };
  const port = { setting: `a trial of ${setting}`, number: await freePort() };
  const servers = await listenOnAll(where, port, SILENT, () => createServer());
  const { address } = servers[0].address() as AddressInfo;
  await Promise.all(servers.map(close));
  for (const number of ports) if (number < FIRST_UNPRIVILEGED_PORT) await checkPrivilege(address, number);
}

async function checkPrivilege(host: string, port: number): Promise<void> {
  const server = createServer();
  try {
    await once(server.listen({ host, port }), "listening");
    await close(server);
  } catch (cause) {
    if ((cause as NodeJS.ErrnoException).code !== "EACCES") return;
    throw new Error(`Cannot listen on port ${port}: this user may not open ports below 1024`, { cause });
  }
}

async function freePort(): Promise<number> {
  const server = createServer();
  await once(server.listen({ host: "127.0.0.1", port: 0 }), "listening");
  const { port } = server.address() as AddressInfo;
  await close(server);
  return port;
}

function close(server: Server): Promise<unknown> {
  return new Promise((resolve) => server.close(resolve));
}
