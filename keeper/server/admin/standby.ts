/**
 * What probes hear from a server that has no replica yet. It passes them, since an orchestrator that replaces servers one
 * by one goes on to the next only then. Whatever asks for figures is told that it is not serving.
 */
import { type Commands, createStandbyCommands, zookeeper } from "../../../fourletter/index.js";
import type { Logger } from "../../../raft/ports.js";
import type { KeeperConfig } from "../../config/types.js";
import { VERSION } from "../../platform/version.js";
import { commandIn, shortAnswer } from "./http/admin-server/replies.js";
import { HttpPorts } from "./http/ports.js";
import { dispatch, jsonReply, type Reply, targetOf, textReply } from "./http/reply.js";

const METRICS =
  "# HELP keeper_serving 1 while this server accepts clients.\n# TYPE keeper_serving gauge\nkeeper_serving 0";

export function standbyCommands(config: KeeperConfig): Commands {
  return createStandbyCommands(VERSION, config.fourLetterAllowList, config.compatibility);
}

function adminReply(name: string | undefined): Reply {
  if (name === undefined) return textReply(404, "Not found.");
  return shortAnswer(name, { error: name === "ruok" ? null : zookeeper.NOT_SERVING });
}

/** Opens the HTTP ports that are configured. They must be closed before the server proper starts. */
export async function serveStandbyHttp(config: KeeperConfig, logger: Logger): Promise<{ close(): void }> {
  const { adminServer, prometheus, httpControl, listen, clientTls } = config;
  const ports = new HttpPorts(config.listenBacklog, logger);
  try {
    if (adminServer) {
      await ports.openAdminServer(adminServer, (request) =>
        adminReply(commandIn(targetOf(request).path, adminServer.commandUrl)),
      );
    }
    if (prometheus) {
      const handler = dispatch(new Map([[prometheus.endpoint, () => textReply(200, METRICS)]]));
      await ports.open(prometheus.listen, { setting: "prometheus.port", number: prometheus.port }, handler);
    }
    if (httpControl) {
      const { port, securePort, readinessEndpoint } = httpControl;
      const ready = jsonReply(200, { details: { hasLeader: false, role: "standby" }, status: "ok" });
      const handler = dispatch(new Map([[readinessEndpoint, () => ready]]));
      if (port !== undefined) await ports.open(listen, { setting: "http_control.port", number: port }, handler);
      if (securePort !== undefined) {
        await ports.open(listen, { setting: "http_control.secure_port", number: securePort }, handler, clientTls);
      }
    }
  } catch (error) {
    ports.close();
    throw error;
  }
  return ports;
}
