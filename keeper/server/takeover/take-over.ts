/** The start of a server beside another system's files: whether they are taken over, and the steps before Raft starts. */
import { setTimeout as delay } from "node:timers/promises";
import { type HeldSeed, messageOf } from "../../../raft/driver/host.js";
import type { Logger, Transport } from "../../../raft/ports.js";
import { systemRuntime } from "../../../raft/system-runtime.js";
import { Takeover } from "../../../raft/takeover/takeover.js";
import { preloadGrpc } from "../../../raft/transport/index.js";
import type { Raft } from "../../../raft/types.js";
import type { SnapshotFolder } from "../../../snapshot/index.js";
import { servesHttp } from "../../config/http-types.js";
import type { KeeperConfig } from "../../config/types.js";
import type { LocalSettings, State } from "../../state/contract.js";
import { checkOwnDataIsThere, hasOperatorsSeed } from "./own-data.js";
import type { Predecessor } from "./predecessor.js";
import { RecordedSource, removeRecord } from "./recorded-source.js";
import type { Standby } from "./standby.js";

const SETTLE_POLL_MS = 250;
/** The first snapshot waits for this many polls of service, so that it does not compete with the returning clients. */
const POLLS_BEFORE_SNAPSHOT = 4;

export interface TakeoverRequest {
  readonly predecessor: Predecessor;
  /** The old server may still run, and is waited for. */
  readonly mayBeRunning: boolean;
  /** The process is doing what it was started for, though it may not serve for a long time. */
  onUnderWay(): void;
  /** Called once the old server has stopped. It throws if the members that were read at the start are out of date. */
  checkMembers(): void;
}

interface Surroundings {
  readonly config: KeeperConfig;
  readonly snapshots: SnapshotFolder;
  readonly transport: Transport;
  readonly logger: Logger;
}

/** What the server starts with. */
export interface Succession {
  readonly transport: Transport;
  seedFor?(replica: { adoptSeed(finish: (local: LocalSettings) => State): void }): HeldSeed;
  /** Must be closed before the server opens its own ports. */
  readonly standby?: Pick<Standby, "close">;
  /** Once the server serves from files of its own, marks the old ones as spent. It never rejects. */
  settle(raft: Raft, stopping: AbortSignal): Promise<void>;
}

/** Undefined if the old files no longer matter. */
export async function takeOver(request: TakeoverRequest, around: Surroundings): Promise<Succession | undefined> {
  const { predecessor } = request;
  const { config, snapshots, transport, logger } = around;
  const status = predecessor.status();
  if (status === "spent") {
    await checkOwnDataIsThere(config, snapshots, predecessor, logger);
    return undefined;
  }
  if (status === "unfenced" && (await hasOperatorsSeed(config, snapshots, predecessor))) return undefined;
  if (status !== "fenced") await removeRecord(snapshots.location);
  const settleWith =
    (takeover?: Takeover): Succession["settle"] =>
    async (raft, stopping) => {
      if (!(await waitForOwnCopy(raft, takeover !== undefined, stopping))) return;
      takeover?.retire();
      predecessor.release();
      try {
        await predecessor.markSpent();
        await removeRecord(snapshots.location);
        if (takeover) logger.info(`The takeover is complete. Keeper no longer reads ${predecessor.folder}`);
      } catch (error) {
        logger.warn(`Cannot keep ${predecessor.name} from starting here: ${messageOf(error)}`);
      }
    };
  if (status === "empty" || (await snapshots.list()).length > 0) return { transport, settle: settleWith() };

  const standby = await takePorts(request, around, status === "fenced");
  const onUnreadable = (reason: string): void => {
    const text = `${predecessor.name}'s files cannot be taken over: ${reason}`;
    if (config.members.length === 1) throw new Error(text);
    logger.error(`${text}. This server counts towards no majority, and joins once the others have taken over`);
    standby.isHealthy = false;
    void standby.closeHttp();
  };
  const source = new RecordedSource({ predecessor, folder: snapshots.location, logger, onUnreadable });
  const { serverId: id, members } = config;
  const takeover = new Takeover({ id, members, source, runtime: systemRuntime, logger, transport });
  const { choice, ...outcome } = await takeover.run();
  if (!choice) predecessor.release();
  logger.info(choice ? `Taking over from ${predecessor.name}` : "Joining the servers that have taken over");
  const seedFor: Succession["seedFor"] = (replica) => ({
    id: outcome.seedId,
    install: choice && ((): void => replica.adoptSeed((local) => predecessor.finish(choice.position, local))),
  });
  return { transport: outcome.transport, seedFor, standby, settle: settleWith(takeover) };
}

async function takePorts(
  request: TakeoverRequest,
  { config, logger }: Surroundings,
  isFenced: boolean,
): Promise<Standby> {
  const { predecessor } = request;
  const standby = new (await import("./standby.js")).Standby(config, logger);
  if (await standby.tryToTakePorts()) {
    request.onUnderWay();
    return standby;
  }
  if (!request.mayBeRunning || isFenced) {
    const orFollow = predecessor.follow === undefined ? "" : ", or add --take-over";
    const advice = isFenced ? "" : `. If ${predecessor.name} still runs, stop it first${orFollow}`;
    throw new Error(`The client port ${config.tcpPort ?? config.tcpPortSecure} is in use${advice}`);
  }
  request.onUnderWay();
  logger.info(`${predecessor.name} still runs here. Converting ahead, and following its log`);
  // Loading these takes longer than the rest of the takeover.
  if (config.members.length > 1) preloadGrpc();
  if (servesHttp(config)) await import("../admin/http/index.js");
  const stopped = new AbortController();
  await Promise.all([predecessor.follow?.(stopped.signal), standby.waitForPorts().then(() => onStopped())]);
  request.checkMembers();
  return standby;

  function onStopped(): void {
    logger.info(`${predecessor.name} has stopped, and Keeper holds its client port`);
    stopped.abort();
  }
}

/** Returns false if the server stops first. */
async function waitForOwnCopy(raft: Raft, needsSnapshot: boolean, stopping: AbortSignal): Promise<boolean> {
  for (let polls = 0; !stopping.aborted; await delay(SETTLE_POLL_MS, undefined, { ref: false })) {
    const { serving, snapshotIndex, snapshotFailure } = raft.status();
    if (!serving) continue;
    if (!needsSnapshot || snapshotIndex > 0) return true;
    const isRetryDue = snapshotFailure !== undefined && polls % (10 * POLLS_BEFORE_SNAPSHOT) === 0;
    if (polls++ === POLLS_BEFORE_SNAPSHOT || isRetryDue) raft.requestSnapshot();
  }
  return false;
}
