import { FormatError } from "../codec/binary.js";
import { hardStateFormat, membershipIn, type SnapshotHeader } from "../codec/stored.js";
import { blankHardState, type HardState } from "../core/hard-state.js";
import { describeHistory, type History, NO_HISTORY, SEED_INDEX, Stake } from "../core/history.js";
import { LogOutline } from "../core/log-outline.js";
import { MembershipLog, OTHER_FOLDER } from "../core/membership.js";
import type { Stored } from "../core/node.js";
import type { SnapshotFile } from "../ports.js";
import type { ServerId } from "../types.js";
import { drawId, messageOf, type RaftOptions } from "./host.js";
import { writeLog } from "./log-access.js";
import { readSnapshotHeader } from "./snapshot-header.js";

export interface Loaded extends Stored {
  readonly snapshot: SnapshotFile | undefined;
}

interface Snapshot {
  readonly file: SnapshotFile;
  readonly header: SnapshotHeader;
}

interface Damaged {
  readonly file: SnapshotFile;
  readonly reason: string;
}

interface FoundLog {
  readonly hard: HardState | undefined;
  readonly damage: string | undefined;
  readonly owner: ServerId | undefined;
  readonly outline: LogOutline;
  readonly memberships: MembershipLog;
  /** 0 if there are no entries. */
  readonly firstIndex: number;
}

/** Works out what this server can be sure of, restores the application, and mends the files to match. */
export async function loadStored(options: RaftOptions): Promise<Loaded> {
  const damaged: Damaged[] = [];
  const snapshots = await readHeaders(options, damaged);
  const stored = await readLog(options, snapshots);
  const onDisk = await restoreNewest(options, stored, snapshots, damaged);
  const found = onDisk ? stored : logBehindHeldSeed(options, stored);
  const { outline, memberships, firstIndex } = found;
  const snapshot = onDisk ?? installHeldSeed(options, found);
  const { index, term } = snapshot?.header ?? { index: 0, term: 0 };

  // A log that stops short of the snapshot or conflicts with it is what a crash leaves during an install, or after
  // a snapshot of entries that were applied before their sync.
  const logFollows = firstIndex > 0 && outline.termAt(index) === term;
  const loss = findLoss(options, found, snapshot, logFollows ? outline.lastIndex : index, damaged);
  const keepsLog = logFollows && loss === undefined;
  let hard = hardStateFor(options, found, snapshot);
  if (loss !== undefined) {
    refuseUnlessMendable(options, found, snapshot, damaged, loss);
    options.logger.error(`${loss}. This server will not vote until a leader has caught it up`);
  }
  const isForeign = found.owner !== undefined && found.owner !== options.id && found.hard !== undefined;
  if (isForeign) {
    const whose = `${logPlace(options)} is the log of server ${found.owner}, and this is server ${options.id}`;
    options.logger.error(`${whose}. This server will not vote until a leader has caught it up`);
  }
  if (loss !== undefined || isForeign || hard.folder === OTHER_FOLDER)
    hard = { ...hard, folder: drawId(options.runtime) };
  if (!keepsLog) {
    outline.reset(index, term, snapshot?.header.latestTimeMs);
    memberships.truncateFrom(0);
    hard = { ...hard, installedIndex: index };
    // Even a sound log is only set aside: should every server lack its snapshots, no other copy would be left.
    if (found.damage !== undefined || (loss !== undefined && firstIndex > 0)) {
      options.logger.warn(`Setting ${logPlace(options)} aside, and starting an empty log`);
      await options.log.discard(hardStateFormat.encode(hard));
    } else if (stored.firstIndex > 0 || snapshot || loss !== undefined) {
      await store(options, hard, true);
    }
  } else if (firstIndex > 1 && firstIndex <= index) {
    // The term before the first entry is unknown, so that entry becomes the base.
    outline.trimTo(firstIndex);
  }
  // In this order, or a crash in between would leave another server's votes under this one's name.
  if (isForeign) await store(options, hard, false);
  await options.log.claim(options.id);
  for (const { file, reason } of damaged) {
    options.logger.warn(`Setting a damaged snapshot aside: ${reason}`);
    await options.snapshots.setAside(file);
  }
  memberships.rebase(index, snapshot?.header.membership);
  return { hard, outline, memberships, snapshotIndex: index, snapshot: onDisk?.file };
}

/** A log that holds no write and follows another seed is given up, with its votes and so with its folder id. */
function logBehindHeldSeed({ seed }: RaftOptions, found: FoundLog): FoundLog {
  const { hard, damage } = found;
  if (!seed || damage !== undefined || hard?.stake !== Stake.Nothing || hard.history.seed === seed.id) return found;
  return { ...found, hard: undefined, firstIndex: 0 };
}

function installHeldSeed({ seed }: RaftOptions, { hard }: FoundLog): Snapshot | undefined {
  if (!seed?.install || (hard?.history.cluster && hard.history.seed !== seed.id)) return undefined;
  seed.install();
  return {
    file: { index: SEED_INDEX, path: "the state that was taken over", bytes: 0 },
    header: { index: SEED_INDEX, term: 0, history: { ...NO_HISTORY, seed: seed.id } },
  };
}

async function readHeaders({ snapshots }: RaftOptions, damaged: Damaged[]): Promise<Snapshot[]> {
  const sound: Snapshot[] = [];
  for (const file of await snapshots.list()) {
    try {
      sound.push({ file, header: await readSnapshotHeader(snapshots, file) });
    } catch (error) {
      if (error instanceof FormatError) throw tooNew(file.path, error);
      damaged.push({ file, reason: messageOf(error) });
    }
  }
  return sound;
}

async function readLog(options: RaftOptions, snapshots: readonly Snapshot[]): Promise<FoundLog> {
  const outline = new LogOutline();
  const memberships = new MembershipLog();
  let firstIndex = 0;
  try {
    const { hardState, damage, owner } = await options.log.open((entry) => {
      if (firstIndex === 0) {
        firstIndex = entry.index;
        const before = snapshots.find(({ file }) => file.index === entry.index - 1);
        outline.reset(entry.index - 1, Math.min(before?.header.term ?? 0, entry.term));
      }
      outline.push(entry);
      const membership = membershipIn(entry);
      if (membership) memberships.add(entry.index, membership);
    });
    return { hard: hardState && hardStateFormat.decode(hardState), damage, owner, outline, memberships, firstIndex };
  } catch (error) {
    throw error instanceof FormatError ? tooNew(logPlace(options), error) : error;
  }
}

/** These bytes passed their checksum, so they are no damage, and must not be repaired away. */
function tooNew(place: string, error: FormatError): Error {
  return new Error(`In ${place}, ${error.message}. Run the version of Keeper that wrote it`);
}

async function restoreNewest(
  options: RaftOptions,
  { hard, damage }: FoundLog,
  snapshots: readonly Snapshot[],
  damaged: Damaged[],
): Promise<Snapshot | undefined> {
  if (hard && hard.history.cluster !== 0 && damage === undefined) {
    for (const snapshot of snapshots) refuseForeign(snapshot, hard.history);
  }
  for (const snapshot of snapshots) {
    const reason = await restoreFrom(options, snapshot.file);
    if (reason === undefined) return snapshot;
    damaged.push({ file: snapshot.file, reason });
  }
  return undefined;
}

/** Returns the damage, if any. What the application rejects has passed its checksum, so that stops the start. */
async function restoreFrom(
  { application, snapshots, logger }: RaftOptions,
  file: SnapshotFile,
): Promise<string | undefined> {
  const restore = application.restore();
  let isReading = true;
  try {
    await snapshots.load(file, (chunk) => {
      isReading = false;
      restore.push(chunk);
      isReading = true;
    });
    isReading = false;
    restore.finish(file.index);
  } catch (error) {
    const reason = messageOf(error);
    if (isReading) return reason.includes(file.path) ? reason : `${file.path}: ${reason}`;
    throw new Error(
      `${file.path} cannot be loaded, though its checksums are right: ${reason}. Run the version of Keeper that wrote it, or move it away`,
      { cause: error },
    );
  }
  logger.info(`Loaded ${file.path}`);
  return undefined;
}

function refuseForeign({ file, header: { history } }: Snapshot, own: History): void {
  const isOwnSeed = history.cluster === 0 && history.seed === own.seed;
  if (isOwnSeed || (history.cluster === own.cluster && history.epoch <= own.epoch)) return;
  throw new Error(
    `${file.path} is of ${describeHistory(history)}, but the log is of ${describeHistory(own)}. ` +
      "Remove that snapshot to keep this server's data, or empty the log folder and keep only that snapshot to start from it",
  );
}

function logIsMissing({ hard, damage }: FoundLog): boolean {
  return damage === undefined && (hard === undefined || hard.history.cluster === 0);
}

/** Why this server may hold less than it once acknowledged, if it may. */
function findLoss(
  options: RaftOptions,
  found: FoundLog,
  snapshot: Snapshot | undefined,
  reachedIndex: number,
  damaged: readonly Damaged[],
): string | undefined {
  if (found.damage !== undefined) return found.damage;
  const snapshotIndex = snapshot?.file.index ?? 0;
  const hasGap = found.firstIndex > snapshotIndex + 1;
  const needed = damaged.find(({ file }) => file.index > (hasGap ? snapshotIndex : reachedIndex));
  if (needed) return `${needed.reason}, and the log does not hold all that it held`;
  if (hasGap || reachedIndex < (found.hard?.installedIndex ?? 0)) {
    const index = hasGap ? found.firstIndex - 1 : found.hard?.installedIndex;
    const folder = options.snapshots.location ?? "The snapshot folder";
    return `${folder} lacks a snapshot of index ${index} or later, which the log depends on`;
  }
  if (logIsMissing(found) && snapshot && snapshot.header.history.cluster !== 0) {
    return `The log that followed ${snapshot.file.path} is missing from ${logPlace(options)}`;
  }
  return undefined;
}

function refuseUnlessMendable(
  options: RaftOptions,
  found: FoundLog,
  snapshot: Snapshot | undefined,
  damaged: readonly Damaged[],
  loss: string,
): void {
  const others = options.members.filter(({ id }) => id !== options.id);
  // Moving the log away and asking for a recovery is how an operator accepts the loss.
  const accepted = logIsMissing(found) && damaged.length === 0;
  if (options.forceRecovery ? accepted : others.some(({ voter }) => voter)) return;

  const unwanted = damaged.map(({ file }) => file).sort((a, b) => b.index - a.index);
  const move = `move ${[logPlace(options), ...unwanted.map(({ path }) => path)].join(" and ")} away`;
  const lost = snapshot ? `all writes since ${snapshot.file.path}` : "all data";
  const start = snapshot?.header.membership ? "start once with --force-recovery" : "start again";
  const elsewhere = others.length > 0 ? ", or force a recovery on another server" : "";
  throw new Error(
    `${loss}. No leader can supply what is missing. Restore a backup${elsewhere}; or, to give up ${lost}, ${move} and ${start}`,
  );
}

function logPlace({ log }: RaftOptions): string {
  return log.location ?? "the log folder";
}

function hardStateFor(
  { members, runtime, seed }: RaftOptions,
  found: FoundLog,
  snapshot: Snapshot | undefined,
): HardState {
  let hard = found.hard?.history.cluster ? found.hard : blankHardState(drawId(runtime), members);
  if (!snapshot)
    return seed && hard.history.cluster === 0 ? { ...hard, history: { ...NO_HISTORY, seed: seed.id } } : hard;
  const { history, term, membership } = snapshot.header;
  // What a damaged log still yields may date from a founding that this server has since left.
  const isOtherCluster = history.cluster !== 0 && history.cluster !== hard.history.cluster;
  if (hard.history.cluster === 0 || isOtherCluster || history.epoch > hard.history.epoch) {
    hard = { ...hard, history, version: membership?.version ?? hard.version };
  }
  // A hard state that may be out of date must not leave this server's data open to another cluster.
  if (history.cluster !== 0 && (found.damage !== undefined || logIsMissing(found))) {
    hard = { ...hard, stake: Stake.Used };
  }
  return term > hard.term ? { ...hard, term, votedFor: undefined } : hard;
}

function store({ log }: RaftOptions, hard: HardState, clear: boolean): Promise<void> {
  return writeLog(log, { hardState: hardStateFormat.encode(hard), clear, entries: [] });
}
