import { createHash, randomUUID } from "node:crypto";
import { join } from "node:path";
import type { Cluster, ClusterOptions } from "./api.js";
import {
  type ConfigTree,
  type Endpoints,
  isTree,
  localConfig,
  memberEntry,
  mergeTrees,
  writeConfigFile,
} from "./config-file.js";
import { Ensemble } from "./ensemble.js";
import { KeeperProcess } from "./keeper-process.js";
import { configOf, validate } from "./options.js";
import { Relays } from "./relays.js";
import { publish } from "./running-cluster.js";

/** Lower than a server's own default, so that a test of session expiry need not wait ten seconds. */
export const TEST_SETTINGS = { min_session_timeout_ms: 1_000 };

/** Starts real servers on free loopback ports, and resolves when all of them serve. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  validate(options);
  const ensemble = new Ensemble<KeeperProcess>();
  let relays: Relays | undefined;
  const superuser = `super:${randomUUID()}`;
  try {
    const { ports } = ensemble;
    const members: (Endpoints & { httpPort: number })[] = [];
    for (let id = 1; id <= (options.servers ?? 3); id++) {
      const [port, raftPort, httpPort] = [await ports.take(), await ports.take(), await ports.take()];
      members.push({ id, dir: ensemble.dirOf(id), port, raftPort, httpPort });
      ensemble.servers.push(new KeeperProcess(id, ensemble.dirOf(id), port));
    }
    const extras = members.map(({ id }) => configOf(options, id));
    // With reconfig, addresses come from the log, so every server must have the same list.
    if (!extras.some(allowsReconfig)) relays = await Relays.start(members, ports);
    members.forEach((member, at) => {
      const entries = members.map((peer) => relays?.entryFor(member.id, peer) ?? memberEntry(peer));
      const keeperServer = {
        coordination_settings: { ...TEST_SETTINGS, ...options.settings },
        superdigest: `super:${createHash("sha1").update(superuser).digest("base64")}`,
        http_control: { port: member.httpPort },
      };
      const config = mergeTrees(localConfig(member, entries, keeperServer), extras[at]);
      writeConfigFile(ensemble.servers[at].configFile, config);
    });
    if (options.data !== undefined) {
      const { writeStartingData } = await import("./starting-data.js");
      await writeStartingData(
        options.data,
        members.map(({ dir }) => join(dir, "snapshots")),
      );
    }
    await ensemble.start();
    if (options.settings ?? options.config) await passOnWarnings(ensemble.servers);
    return publish({ ensemble, relays, httpPorts: members.map(({ httpPort }) => httpPort), superuser });
  } catch (error) {
    await Promise.all([ensemble.close(), relays?.close()]);
    throw error;
  }
}

function allowsReconfig({ keeper_server: server }: ConfigTree): boolean {
  return isTree(server) && /^(true|1|yes|on)$/i.test(String(server.enable_reconfiguration as boolean));
}

/** A server warns of a mistyped setting in its log, which nobody reads during a test. */
async function passOnWarnings(servers: readonly KeeperProcess[]): Promise<void> {
  const { loadConfig } = await import("../../config/load.js");
  const warnings = servers.flatMap(({ configFile: file, dir }) =>
    loadConfig({ file, overrides: [], env: process.env }).warnings.map((text) => text.replaceAll(join(dir, "/"), "")),
  );
  for (const warning of new Set(warnings)) process.emitWarning(warning, "KeeperConfigWarning");
}
