/** What the four-letter commands may ask of the running server. */
import type { Control } from "../../../../fourletter/index.js";
import type { Logger } from "../../../../raft/ports.js";
import type { Raft } from "../../../../raft/types.js";
import type { KeeperConfig } from "../../../config/types.js";
import type { State } from "../../../state/contract.js";
import { releaseMemory } from "../../budgets/memory-watch.js";
import type { Clients } from "../../connections/clients.js";
import type { Traffic } from "../../connections/traffic.js";
import type { ReadScheduler } from "../../sessions/read-scheduler.js";
import { sessionName } from "../../sessions/session-name.js";
import { closeSession, parseSessionId } from "../cluster/close-session.js";
import type { ClusterView } from "../cluster/shapes.js";
import type { Metrics } from "../http/metrics.js";
import { LocalSession } from "../local-session.js";
import { openLocalSocket } from "../local-socket.js";
import { Reconfigurer } from "../rcfg/reconfigurer.js";
import { describeRequest } from "../request-log.js";

const RCFG_SESSION_TIMEOUT_MS = 10_000;

export interface ControlledReplica {
  readonly raft: Raft;
  readonly state: State;
  readonly reads: ReadScheduler;
  readonly divergence: string | undefined;
  readonly stopped: boolean;
  readonly clients: Clients;
  readonly traffic: Traffic;
}

export interface ControlOptions {
  /** Has been started. */
  readonly replica: ControlledReplica;
  readonly cluster: ClusterView;
  readonly metrics: Metrics;
  readonly logger: Logger;
  /** The configuration in force. */
  config(): KeeperConfig;
  /** Rereads the files and passes their members on to Raft. Throws if they are broken. */
  reloadConfig(): void;
}

/** Callers that come while the work is under way share it, so that many of them cost no more than one. */
function shared(work: () => Promise<void>): () => Promise<void> {
  let running: Promise<void> | undefined;
  return () => (running ??= work().finally(() => (running = undefined)));
}

export function createControl({ replica, cluster, metrics, logger, config, reloadConfig }: ControlOptions): Control {
  const session = new LocalSession(() => openLocalSocket(replica.clients), RCFG_SESSION_TIMEOUT_MS);
  const reconfigurer = new Reconfigurer(replica, session);
  const logRequest: Metrics["observeRequest"] = (sender, request) =>
    logger.info(`Request of session ${sessionName(sender)}: ${describeRequest(request)}`);
  return {
    resetServerStats: () => replica.traffic.reset(),
    resetConnectionStats: () => replica.clients.connections.forEach((connection) => connection.stats.reset()),
    // A diverged server must not write a snapshot, lead or recover: each could spread its wrong state.
    requestSnapshot: () => (replica.divergence === undefined ? replica.raft.requestSnapshot() : undefined),
    requestLeadership: () => replica.divergence === undefined && replica.raft.requestLeadership(),
    yieldLeadership: () => replica.raft.yieldLeadership(),
    raiseVersion: () => replica.raft.raiseVersion(),
    async recover() {
      if (replica.divergence !== undefined)
        throw new Error(`This server cannot be recovered from: ${replica.divergence}`);
      reloadConfig();
      await replica.raft.forceRecovery();
    },
    async reconfigure(plan) {
      if (!config().enableReconfiguration) throw new Error("enable_reconfiguration is off");
      if (replica.divergence !== undefined) throw new Error(`This server has stopped because ${replica.divergence}`);
      await reconfigurer.run(plan);
      logger.info("Carried out an rcfg");
    },
    clusterStatus: () => cluster.status(),
    top: (query) => cluster.top(query),
    async closeSession({ session, identity }: { session?: unknown; identity?: unknown }) {
      const id = parseSessionId(session);
      if (identity !== undefined && (typeof identity !== "string" || !identity.includes(":"))) {
        throw new Error("the identity must be user:password");
      }
      await closeSession({ replica, logger, config }, id, identity);
      return { closed: sessionName({ id }) };
    },
    recountData: shared(async () => {
      const { was, is } = await replica.reads.readLong((state) => state.recountDataBytes());
      if (was === is) logger.info(`Recounted the data: ${is} bytes, as before`);
      else logger.warn(`Recounted the data: ${is} bytes, where the running count was ${was}`);
    }),
    releaseMemory: shared(releaseMemory),
    toggleRequestLog() {
      metrics.observeRequest = metrics.observeRequest ? undefined : logRequest;
      logger.info(`The log of requests is ${metrics.observeRequest ? "on" : "off"}`);
      return metrics.observeRequest !== undefined;
    },
  };
}
