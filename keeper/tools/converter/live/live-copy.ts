import { setImmediate as nextTurn } from "node:timers/promises";
import { Reader } from "../../../protocol/reader.js";
import { Writer } from "../../../protocol/writer.js";
import { formatZxid } from "../../../protocol/zxid.js";
import type { LiveImport } from "../../../state/index.js";
import {
  advance,
  checkComplete,
  type History,
  isNext,
  logsToReplay,
  type Reporter,
  startFromSnapshot,
} from "../history.js";
import { TreeImport } from "../tree-import.js";
import { type DataFile, listFiles } from "../zookeeper/files.js";
import { readSnapshot } from "../zookeeper/snapshot-file.js";
import { decodeTransaction, type Transaction } from "../zookeeper/transaction.js";
import { type Before, LiveTree } from "./live-tree.js";
import { LogTail } from "./log-tail.js";
import { Window } from "./window.js";

/** Of the latest transactions, for peers that lack them. */
const RECENT_BYTES = 32 * 1024 * 1024;
/** Of what the latest transactions replaced, since a majority may never have had them. */
const UNDO_BYTES = 16 * 1024 * 1024;
/** About what the objects around the bytes take on the heap. */
const RECENT_OVERHEAD = 160;
const UNDO_OVERHEAD = 600;

export interface CopyOptions {
  /** The two `version-2` folders. */
  readonly snapshots: string;
  readonly logs: string;
  readonly ignoreDigest: boolean;
  readonly reporter: Reporter;
}

interface Recent {
  readonly zxid: number;
  readonly previousZxid: number;
  readonly entry: Buffer;
}

interface Undo {
  readonly previousZxid: number;
  readonly steps: readonly Before[];
}

/** The transactions after the last one that two servers share, and the digest that they lead to. */
export interface Tail {
  readonly commonZxid: number;
  readonly digest: number;
  readonly entries: readonly Buffer[];
}

export function decodeTail(bytes: Buffer): Tail {
  const reader = new Reader(bytes);
  return {
    commonZxid: reader.long(),
    digest: reader.int() >>> 0,
    entries: reader.vector(() => reader.raw(reader.int())),
  };
}

/** One conversion of a ZooKeeper's files, kept up to date with its log. After any error it is of no further use. */
export class LiveCopy {
  /** The snapshot that it started from. */
  readonly base: DataFile | undefined;
  readonly #options: CopyOptions;
  readonly #tree = new LiveTree();
  readonly #log: LogTail;
  readonly #recent = new Window<Recent>(RECENT_BYTES, ({ entry }) => RECENT_OVERHEAD + entry.length);
  readonly #undo = new Window<Undo>(UNDO_BYTES, ({ steps }) =>
    steps.reduce((sum, step) => sum + sizeOf(step), UNDO_OVERHEAD),
  );
  #last: DataFile;
  /** As of `#last`. The state's own moves on once it has been handed over. */
  #digest = 0;

  /** Transactions past `upToZxid` are left out, and the copy must then not be brought up to date. */
  static async load(options: CopyOptions, isStopped: boolean, upToZxid = Infinity): Promise<LiveCopy> {
    const snapshots = listFiles(options.snapshots, "snapshot").filter(({ zxid }) => zxid <= upToZxid);
    const history = await startFromSnapshot(snapshots, options.reporter);
    const [first] = logsToReplay(history, listFiles(options.logs, "log"), options.snapshots);
    // ZooKeeper acknowledges nothing on the strength of an unfinished snapshot, and itself starts without it.
    if (history.snapshot) history.owed = { path: history.snapshot.path, zxid: history.seenZxid };
    const copy = new LiveCopy(options, history, first);
    await copy.#replay(history, isStopped, upToZxid);
    await copy.#build(history);
    return copy;
  }

  private constructor(options: CopyOptions, history: History, firstLog: DataFile | undefined) {
    this.base = history.snapshot;
    this.#options = options;
    this.#log = new LogTail(options.logs, firstLog);
    this.#last = history.last;
  }

  get zxid(): number {
    return this.#last.zxid;
  }

  get digest(): number {
    return this.#digest;
  }

  get state(): LiveImport {
    return this.#tree.state;
  }

  /** A snapshot that holds more than the logs have shown. If they stay as they are, a leader has sent it. */
  get snapshotAhead(): DataFile | undefined {
    return listFiles(this.#options.snapshots, "snapshot").find(({ zxid }) => zxid > this.zxid);
  }

  /** Applies the next records of the log. Returns how many of those that were waiting it took. */
  async advance(isStopped: boolean): Promise<"none" | "all" | "some"> {
    const batch = await this.#log.next(isStopped);
    for (const entry of batch?.entries ?? []) {
      const transaction = decodeTransaction(entry);
      if (batch && this.#follows(transaction.zxid, batch.path)) this.#apply(transaction, entry, batch.path);
    }
    return batch ? (batch.isLast ? "all" : "some") : "none";
  }

  tailAfter(zxid: number): Buffer | undefined {
    const recent = this.#recent.items;
    const missing = recent.slice(recent.findLastIndex((held) => held.zxid <= zxid) + 1);
    const commonZxid = missing.at(0)?.previousZxid ?? this.zxid;
    if (commonZxid > zxid) return undefined;
    const writer = new Writer().long(commonZxid).int(this.#digest | 0);
    return writer.vector(missing, (_, { entry }) => writer.buffer(entry)).take();
  }

  /** Equal zxids mean equal logs up to there, so a tail fits if this copy can go back to where it begins. */
  canTake({ commonZxid }: Tail): boolean {
    return commonZxid === this.zxid || this.#undo.items.some(({ previousZxid }) => previousZxid === commonZxid);
  }

  /** The copy's last change. The other server has checked ZooKeeper's digests, so Keeper's own is enough here. */
  take(tail: Tail): void {
    const path = "another server's log";
    if (!this.canTake(tail)) throw new Error(`the logs here do not lead to zxid ${formatZxid(tail.commonZxid)}`);
    for (let undo; this.zxid > tail.commonZxid && (undo = this.#undo.pop()); this.#recent.pop()) {
      this.#tree.takeBack(undo.steps);
      this.#last = { path, zxid: undo.previousZxid };
    }
    this.#tree.applyAll(this.#transactionsOf(tail, path));
    this.#digest = this.state.digest;
    if (this.#digest !== tail.digest) throw new Error("the result differs from the other server's state");
  }

  *#transactionsOf({ entries }: Tail, path: string): Generator<Transaction> {
    for (const entry of entries) {
      const transaction = decodeTransaction(entry);
      if (!isNext(this.#last, transaction.zxid, path)) continue;
      this.#note(transaction.zxid, entry, path);
      yield transaction;
    }
  }

  /** A fuzzy snapshot cannot take transactions one by one, so those that are logged by now are laid over it. */
  async #replay(history: History, isStopped: boolean, upToZxid: number): Promise<void> {
    for (let batch; this.zxid < upToZxid && (batch = await this.#log.next(isStopped)); await nextTurn()) {
      const { path, entries } = batch;
      for (const entry of entries) {
        const transaction = decodeTransaction(entry);
        if (transaction.zxid > upToZxid || !this.#follows(transaction.zxid, path)) continue;
        advance(history, transaction, path);
        this.#note(transaction.zxid, entry, path);
        this.#options.reporter.progress(() => `reading ${path}, ${history.replayed} transactions`);
      }
      // Under load the log never ends, so this stops at what was its end a moment ago.
      if (!isStopped && batch.isLast && this.zxid >= history.owed.zxid) break;
    }
    checkComplete(history);
  }

  async #build({ snapshot, overlay, sessions, digest }: History): Promise<void> {
    const tree = this.#tree;
    const { reporter } = this.#options;
    const describe = (): string => `building the tree, ${tree.state.znodes} znodes`;
    const addFromSnapshot: LiveTree["add"] = (node) => {
      const updated = overlay.update(node);
      if (updated) tree.add(updated);
      reporter.progress(describe);
    };
    for (const [id, timeoutMs] of sessions) tree.addSession(id, timeoutMs);
    if (snapshot) await readSnapshot(snapshot.path, addFromSnapshot);
    else TreeImport.emptyTree().forEach(addFromSnapshot);
    for (const node of overlay.created()) tree.add(node);
    this.#checkDigest(digest);
  }

  /**
   * The first zxid of an epoch follows any other, so it shows no gap. There is one if a leader has sent a snapshot in place
   * of the end of the last epoch.
   */
  #follows(zxid: number, path: string): boolean {
    if (!isNext(this.#last, zxid, path)) return false;
    const between = zxid === this.zxid + 1 ? undefined : this.snapshotAhead;
    if (between && between.zxid < zxid) throw new Error(`${between.path} holds transactions that the logs lack`);
    return true;
  }

  #apply(transaction: Transaction, entry: Buffer, path: string): void {
    this.#undo.push({ previousZxid: this.zxid, steps: this.#tree.apply(transaction) });
    this.#note(transaction.zxid, entry, path);
    this.#checkDigest(transaction.digest);
  }

  #note(zxid: number, entry: Buffer, path: string): void {
    // A copy, since a view would keep its whole batch in memory.
    this.#recent.push({ zxid, previousZxid: this.zxid, entry: Buffer.from(entry) });
    this.#last = { path, zxid };
  }

  #checkDigest(stated: bigint | undefined): void {
    this.#digest = this.state.digest;
    if (stated === undefined || this.#options.ignoreDigest || this.#tree.zookeeperDigest.matches(stated)) return;
    throw new Error(
      `The data does not match the digest that ${this.#last.path} states for zxid ${formatZxid(this.zxid)}. ` +
        "If ZooKeeper reports the mismatch too, --ignore-digest takes it over anyway",
    );
  }
}

function sizeOf(step: Before): number {
  return UNDO_OVERHEAD + ("path" in step ? step.path.length + (step.node?.data?.length ?? 0) : 0);
}
