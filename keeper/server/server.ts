import { setTimeout as delay } from "node:timers/promises";
import { createCommands } from "../../fourletter/index.js";
import { LevelLog, lockFolder } from "../../raft/log/index.js";
import { startRaft } from "../../raft/start.js";
import { systemRuntime } from "../../raft/system-runtime.js";
import { SnapshotFolder } from "../../snapshot/index.js";
import { Uploads } from "./admin/archive/uploads.js";
import { serveBackups } from "./admin/backup/service.js";
import { PeerQuestions } from "./admin/cluster/peer-questions.js";
import { TrafficMeter } from "./admin/cluster/traffic-meter.js";
import { createClusterView } from "./admin/cluster/view.js";
import type { ConfigSource, LoadedConfig } from "../config/types.js";
import { watchConfig } from "../config/watch.js";
import { servesHttp } from "../config/http-types.js";
import type { ApiServices, RunShellLine } from "./admin/http/api/services.js";
import { openLocalSocket } from "./admin/local-socket.js";
import { Metrics } from "./admin/http/metrics.js";
import { checkKeytab } from "../platform/gssapi.js";
import type { Logging } from "../platform/logging/logging.js";
import { TlsRenewal } from "../platform/tls/renewal.js";
import { VERSION } from "../platform/version.js";
import { OPERATOR_IDENTITY } from "../state/index.js";
import { ClientPort } from "./connections/client-port.js";
import { watchMemory } from "./budgets/memory-watch.js";
import { RecoveryRequest } from "./admin/recovery-request.js";
import { watchFolders } from "./folder-watch.js";
import { createTransport } from "./peer-transport.js";
import { Replica } from "./replica.js";
import { ServiceLog } from "./admin/service-log.js";
import { replicaSettings } from "../config/replica-settings.js";
import { createStatusSource } from "./admin/status/source.js";
import { throttledLogger } from "../platform/logging/throttled-logger.js";
import type { TakeoverRequest } from "./takeover/take-over.js";

const DRAIN_POLL_MS = 5;

interface ServerOptions {
  readonly source: ConfigSource;
  readonly loaded: LoadedConfig;
  readonly logging: Logging;
  readonly forceRecovery: boolean;
  /** Given if the configuration names the folders of another system. */
  readonly takeover?: TakeoverRequest;
  readonly runShellLine?: RunShellLine;
  /** The server cannot go on. The process should say so and exit. */
  onFatal(error: Error): void;
}

export interface RunningServer {
  /** Rereads the configuration files. If they are broken, it logs that and changes nothing. */
  reloadConfig(): void;
  stop(): Promise<void>;
}

/** Wires a replica to the real clock, disk and network. If this rejects, the process should exit. */
export async function startServer(options: ServerOptions): Promise<RunningServer> {
  const { logging } = options;
  const { log } = logging;
  let { config } = options.loaded;
  const kerberos = config.authentication.sasl?.kerberos;
  if (kerberos) checkKeytab(kerberos);
  const metrics = new Metrics();
  if (config.compatibility === "zookeeper" || config.adminServer || config.prometheus?.zookeeperMetrics) {
    metrics.keepZooKeepersFigures();
  }
  const clientLog = throttledLogger(log);

  const snapshotLock = await lockFolder(config.snapshotStoragePath, "snapshot");
  const snapshots = new SnapshotFolder({ folder: config.snapshotStoragePath });
  const transport = createTransport(() => config, logging.raftLog);
  const peers = new PeerQuestions(transport.side, clientLog);
  const succession =
    options.takeover &&
    (await (
      await import("./takeover/take-over.js")
    ).takeOver(options.takeover, { config, snapshots, transport, logger: log }));
  const raftLog = new LevelLog({ folder: config.logStoragePath, forceSync: config.forceSync });
  const recovery = new RecoveryRequest(config.snapshotStoragePath, options.forceRecovery || config.forceRecovery, log);
  const serviceLog = new ServiceLog(systemRuntime, log, config.startupTimeoutMs);
  const { auditLogFile } = config;
  const auditor =
    auditLogFile === undefined
      ? undefined
      : new (await import("./admin/audit/audit-log.js")).AuditLog(logging.openFile(auditLogFile), log);
  const replica: Replica = new Replica({
    settings: replicaSettings(config),
    runtime: systemRuntime,
    logger: clientLog,
    metrics,
    auditor,
    onFatal: options.onFatal,
    onStatus(status): void {
      if (status.serving) recovery.settle();
      if (status.serving) auditor?.onServing();
      serviceLog.onStatus(status);
      metrics.onRole(status.role);
    },
    onDiverged: () => void replica.raft.stop({ snapshot: false }).catch(options.onFatal),
  });
  const raft = await startRaft({
    id: config.serverId,
    members: config.members,
    settings: config.raft,
    forceRecovery: recovery.isOpen,
    application: replica,
    runtime: systemRuntime,
    logger: logging.raftLog,
    metrics,
    log: raftLog,
    snapshots,
    transport: succession?.transport ?? transport,
    seed: succession?.seedFor?.(replica),
  });
  replica.start(raft);
  const uploads = new Uploads({ raft, snapshots, snapshotZxids: replica.snapshotZxids, logger: log }, [
    config.logStoragePath,
    config.snapshotStoragePath,
  ]);
  await uploads.configure(config);
  const meter = new TrafficMeter(replica.metrics, systemRuntime);
  const cluster = createClusterView({
    version: VERSION,
    replica,
    peers,
    meter,
    uploads: uploads.figures,
    config: () => config,
  });
  const backups = await serveBackups({
    raft,
    snapshots,
    folder: config.snapshotStoragePath,
    patienceMs: config.operationTimeoutMs,
    logger: log,
    dialAsOperator: () => openLocalSocket(replica.clients, Infinity, [OPERATOR_IDENTITY]),
  });

  await succession?.standby?.close();
  const clientPort = new ClientPort(config, replica, clientLog);
  const source = createStatusSource({
    version: VERSION,
    replica,
    cluster,
    snapshots,
    metrics,
    logger: log,
    commandSockets: clientPort.commandSockets,
    config: () => config,
    reloadConfig: () => watcher.reloadNow(),
  });
  const commands = createCommands(source, config.fourLetterAllowList, (line) => log.warn(line), config.compatibility);
  const services: ApiServices = {
    commands,
    cluster,
    runShellLine: options.runShellLine,
    dial: (byteLimit) => openLocalSocket(replica.clients, byteLimit),
  };
  const http = servesHttp(config)
    ? await import("./admin/http/index.js").then(({ startHttp }) =>
        startHttp({ config, source, services, metrics, uploads: uploads.figures, logger: log }),
      )
    : undefined;
  const tls = new TlsRenewal(config, log, (renewed) => {
    config = { ...config, ...renewed };
    http?.reload(config);
    if (config.clientTls) clientPort.renewCertificates(config.clientTls);
  });
  const watcher = watchConfig(options.source, options.loaded, log, (changed) => {
    config = { ...changed, ...tls.inUse };
    logging.setLevels(config.logger);
    replica.settings = replicaSettings(config);
    raft.setConfiguredMembers(config.members);
    tls.offer(changed);
    uploads.configure(config).catch((error: Error) => log.error(`Cannot open the archive: ${error.message}`));
  });
  const stopWatchingMemory = watchMemory(replica, () => config.softMemoryLimitBytes, log);
  const stopWatchingFolders = watchFolders({
    raft,
    raftLog,
    snapshots,
    snapshotLock,
    logger: log,
    onFatal: options.onFatal,
  });
  await clientPort.listen(commands);
  const stopping = new AbortController();
  void succession?.settle(raft, stopping.signal);

  return {
    reloadConfig: () => watcher.reloadOrLog(),
    async stop(): Promise<void> {
      stopping.abort();
      stopWatchingMemory();
      stopWatchingFolders();
      watcher.close();
      http?.close();
      clientPort.stopListening();
      await backups.close();
      await Promise.race([raft.handOver(), delay(config.shutdownTimeoutMs / 3)]);
      await drainClients(replica, config.shutdownTimeoutMs / 5);
      replica.stop();
      meter.stop();
      serviceLog.stop();
      await Promise.race([uploads.flushLog(), delay(config.shutdownTimeoutMs / 5)]);
      await Promise.all([auditor?.close(), raft.stop({ snapshot: replica.divergence === undefined })]);
      if (replica.divergence === undefined) await uploads.uploadExitSnapshot();
      await snapshotLock.release();
    },
  };
}

/** Requests that were accepted get their replies, so that their clients are not left to guess the outcome. */
async function drainClients(replica: Replica, patienceMs: number): Promise<void> {
  const connections = [...replica.clients.connections.values()];
  for (const connection of connections) connection.drain();
  const deadline = performance.now() + patienceMs;
  while (connections.some((connection) => !connection.idle) && performance.now() < deadline) {
    await delay(DRAIN_POLL_MS);
  }
}
