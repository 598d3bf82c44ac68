// Keeper processes that start from a zoo.cfg.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { onTestFinished } from "vitest";
import { KeeperProcess } from "../../keeper/tools/cluster/keeper-process.js";
import { PortPool } from "../../keeper/tools/cluster/ports.js";
import { temporaryDir } from "./index.js";
import { QUICK_START_ENV } from "./run.js";

class ZooServer extends KeeperProcess {
  override readonly configFile = join(this.dir, "zoo.cfg");

  configure(lines: string[]): void {
    const own = [`dataDir=${this.dir}`, `clientPort=${this.port}`, "clientPortAddress=127.0.0.1"];
    const quiet = ["admin.enableServer=false", "4lw.commands.whitelist=*", "keeper.config_reload_interval_ms=100"];
    writeFileSync(this.configFile, [...own, ...quiet, ...lines].join("\n"));
    writeFileSync(join(this.dir, "myid"), `${this.id}\n`);
  }
}

export async function zooServers(count: number, ports = new PortPool()) {
  onTestFinished(() => ports.release());
  const servers: (ZooServer & { quorumPort: number })[] = [];
  for (let id = 0; id < count; id++) {
    const server = Object.assign(new ZooServer(id, temporaryDir(), await ports.take()), {
      quorumPort: await ports.take(),
      env: QUICK_START_ENV,
    });
    onTestFinished(async () => void (await server.kill()));
    servers.push(server);
  }
  return servers;
}
