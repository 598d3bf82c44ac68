import { existsSync } from "node:fs";
import { join } from "node:path";
import { loadConfig } from "../../config/load.js";
import { localConfig, memberEntry, writeConfigFile } from "./config-file.js";
import { configFileIn, KeeperProcess } from "./keeper-process.js";
import { isFree, PortPool } from "./ports.js";

const IDS = [1, 2, 3];
// Server N gets each of these ports plus N, unless another program has that port.
const CLIENT_PORTS = 2180;
/** Server 1 must not get 9181, where the shell looks for a client port first. */
const HTTP_PORTS = 9181;
const RAFT_PORTS = 9233;

export interface PlaygroundServer {
  readonly server: KeeperProcess;
  readonly httpPort: number | undefined;
}

/** Three servers that keep their data in a folder. Their files are written once, and are the user's from then on. */
export async function openPlayground(root: string): Promise<PlaygroundServer[]> {
  const places = IDS.map((id) => ({ id, dir: join(root, `server-${id}`) }));
  if (!places.some(({ dir }) => existsSync(configFileIn(dir)))) await writeConfigs(places);
  return Promise.all(places.map(open));
}

interface Place {
  readonly id: number;
  readonly dir: string;
}

async function writeConfigs(places: readonly Place[]): Promise<void> {
  // Never released: the ports stay reserved for as long as this process runs.
  const ports = new PortPool();
  const members = await Promise.all(
    places.map(async ({ id, dir }) => ({
      id,
      dir,
      port: await ports.take(CLIENT_PORTS + id),
      httpPort: await ports.take(HTTP_PORTS + id),
      raftPort: await ports.take(RAFT_PORTS + id),
    })),
  );
  for (const member of members) {
    const config = localConfig(member, members.map(memberEntry), { http_control: { port: member.httpPort } });
    writeConfigFile(configFileIn(member.dir), config);
  }
}

async function open({ id, dir }: Place): Promise<PlaygroundServer> {
  const file = configFileIn(dir);
  const { tcpPort, raftPort, httpControl } = loadConfig({ file, overrides: [], env: process.env }).config;
  if (tcpPort === undefined) throw new Error(`${file} sets no tcp_port`);
  for (const port of [tcpPort, raftPort, httpControl?.port]) {
    if (port !== undefined && !(await isFree(port))) {
      throw new Error(`port ${port}, set in ${file}, is in use. Is this cluster running already?`);
    }
  }
  return { server: new KeeperProcess(id, dir, tcpPort), httpPort: httpControl?.port };
}
