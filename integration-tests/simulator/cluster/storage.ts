import { Stake } from "../../../raft/core/history.js";
import {
  type HardState,
  hardStateFormat,
  type Membership,
  membershipIn,
  type SnapshotHeader,
  snapshotHeaderFormat,
} from "../../../raft/offline.js";
import type { LogStore, LogWrite, SnapshotFile, SnapshotStore } from "../../../raft/ports.js";
import type { Entry, ServerId } from "../../../raft/types.js";
import { SnapshotFolder } from "../../../snapshot/index.js";
import { MemoryDisk } from "../../../snapshot/testing/memory-disk.js";
import type { Action } from "../world/clock.js";
import { LogDisk } from "../world/log-disk.js";
import type { Process } from "../world/process.js";
import type { World } from "../world/world.js";

const SNAPSHOT_FOLDER = "/snapshots";
/** The other operations of a file system mostly stay in memory. Each step that they are spared makes a run cheaper. */
const SLOW_OPERATIONS = new Set(["sync", "syncFolder", "open"]);

export interface StorageObserver {
  /** `storage.log` and `storage.hard` are still as they were before the write. */
  onWrite(write: LogWrite, hard: HardState): void;
  onTrim(index: number): void;
  membershipAt(index: number): Membership | undefined;
}

/** What an operator or a fault has done to a disk, whatever it holds. */
export interface DiskCondition {
  latencyMs: number;
  /** The `errno` text that writes fail with. */
  failure: string | undefined;
}

/** A copy of both folders, as a file system's snapshot would take it. */
export interface Image {
  readonly serverId: ServerId;
  readonly owner: ServerId | undefined;
  readonly hardState: Buffer | undefined;
  readonly damage: string | undefined;
  readonly entries: readonly Entry[];
  readonly files: ReadonlyMap<string, Buffer>;
  readonly isTampered: boolean;
}

/** One server's log and snapshot folders, and what the checks need to know of them. */
export class Storage {
  readonly log: LogDisk;
  /** The durable hard state. */
  hard: HardState | undefined;
  /** The snapshots that the server has been told are durable, by index. */
  readonly snapshots = new Set<number>();
  /** Of the snapshot that was last opened for loading. */
  loadedHeader: SnapshotHeader | undefined;
  /** By the name of each copy that was set aside, its newest snapshot. */
  readonly keptSnapshots = new Map<string, number>();
  /** The newest snapshot that has been removed under the present folder id. */
  removedIndex = 0;
  hasDataSinceMs = Infinity;
  /** Some of its files have been damaged or deleted. */
  isTampered = false;
  /** What the operator has filled the folders with, until a server has started on them. */
  broughtFrom: Image | undefined;
  readonly #world: World;
  readonly #condition: DiskCondition;
  readonly #files: MemoryDisk;
  readonly #observer: StorageObserver;
  #process: Process | undefined;

  constructor(world: World, condition: DiskCondition, observer: StorageObserver) {
    this.#world = world;
    this.#condition = condition;
    this.#observer = observer;
    this.log = new LogDisk({
      onWrite: (write) => {
        const hard = write.hardState ? hardStateFormat.decode(write.hardState) : this.hard;
        if (hard === undefined) return world.violate("term before entries", "a log has entries and no hard state");
        observer.onWrite(write, hard);
        if (hard.folder !== this.hard?.folder || hard.history.branch !== this.hard.history.branch)
          this.removedIndex = 0;
        this.hasDataSinceMs = hard.stake === Stake.Nothing ? Infinity : Math.min(this.hasDataSinceMs, world.nowMs);
        this.hard = hard;
      },
      onTrim: (index) => observer.onTrim(index),
    });
    this.#files = new MemoryDisk({
      random: () => world.random.fraction(),
      beforeOperation: (operation) => this.#beforeFileOperation(operation),
    });
  }

  get snapshotIndex(): number {
    let newest = 0;
    for (const index of this.snapshots) newest = Math.max(newest, index);
    return newest;
  }

  /** The latest in the log, or else the newest snapshot's. */
  get membership(): Membership | undefined {
    const { snapshotIndex } = this;
    const entry = this.log.entries.findLast((entry) => entry.index > snapshotIndex && membershipIn(entry));
    return entry ? membershipIn(entry) : this.#observer.membershipAt(snapshotIndex);
  }

  holds({ index, term }: Entry): boolean {
    return this.log.entryAt(index)?.term === term || index <= this.snapshotIndex;
  }

  copy(serverId: ServerId): Image {
    const { owner, hardState, damage, entries } = this.log;
    const paths = this.#files.paths.filter((path) => /^\/snapshots\/snapshot_\d+\.snap$/.test(path));
    const files = new Map(paths.map((path) => [path, this.#files.contentsOf(path)]));
    const source = this.broughtFrom?.serverId ?? serverId;
    return { serverId: source, owner, hardState, damage, entries: [...entries], files, isTampered: this.isTampered };
  }

  /** The folders must be empty. */
  fill(image: Image): void {
    const { owner, hardState, damage, entries, files } = image;
    Object.assign(this.log, { owner, hardState, damage, entries: [...entries] });
    this.hard = hardState && hardStateFormat.decode(hardState);
    for (const [path, bytes] of files) {
      this.#files.overwrite(path, bytes);
      this.snapshots.add(Number(/\d+/.exec(path)![0]));
    }
    this.isTampered = image.isTampered;
    this.broughtFrom = image;
  }

  /** The process has ended. Without power, what it had not synced is at the mercy of chance. */
  interrupt(powerLost: boolean): void {
    const torn = this.log.isWriting && this.#world.random.chance(powerLost ? 0.7 : 0.3);
    if (torn) this.#world.reach("log write torn");
    this.log.interrupt(!torn);
    if (!powerLost) return this.#files.kill();
    if (this.#files.paths.some((path) => path.endsWith(".tmp"))) this.#world.reach("snapshot write torn");
    this.#files.crash();
  }

  /** The log ends early, and its reader can tell. */
  damageLog(): void {
    this.isTampered = true;
    this.log.entries.length = this.#world.random.integer(0, this.log.entries.length);
    this.log.damage = "/log/000003.log is damaged";
  }

  /** Flips a bit in the newest snapshot. Returns false if there is none. */
  damageSnapshot(): boolean {
    const path = `${SNAPSHOT_FOLDER}/snapshot_${this.snapshotIndex}.snap`;
    if (!this.#files.paths.includes(path)) return false;
    const bytes = this.#files.contentsOf(path);
    bytes[this.#world.random.integer(0, bytes.length - 1)] ^= 1 << this.#world.random.integer(0, 7);
    this.#files.overwrite(path, bytes);
    this.isTampered = true;
    return true;
  }

  mount(process: Process): { log: LogStore; snapshots: SnapshotStore } {
    this.#process = process;
    const log = this.log.mount({
      later: (action) => this.#later(action),
      failure: () => this.#failure(),
      chance: (probability) => this.#world.random.chance(probability),
    });
    return {
      log,
      snapshots: this.#watched(new SnapshotFolder({ folder: SNAPSHOT_FOLDER, fileSystem: this.#files.mount() })),
    };
  }

  #watched(folder: SnapshotStore): SnapshotStore {
    const headers = new Map<number, Buffer>();
    const note = (file: SnapshotFile): SnapshotFile => (this.snapshots.add(file.index), file);
    const forget = (file: SnapshotFile): SnapshotFile => (this.snapshots.delete(file.index), file);
    return {
      list: async () => (await folder.list()).map(note),
      write: async (index, header, capture) => note(await folder.write(index, header, capture)),
      readHeader: async (file) => {
        const header = await folder.readHeader(file);
        headers.set(file.index, header);
        return header;
      },
      load: async (file, push) => {
        await folder.load(file, push);
        const header = headers.get(file.index);
        this.loadedHeader = header && snapshotHeaderFormat.decode(header);
      },
      send: (file) => folder.send(file),
      receive: async (index) => {
        const incoming = await folder.receive(index);
        return {
          append: (bytes) => incoming.append(bytes),
          finish: async () => note(await incoming.finish()),
          abort: () => incoming.abort(),
        };
      },
      remove: (file) => {
        this.removedIndex = Math.max(this.removedIndex, file.index);
        return folder.remove(forget(file));
      },
      setAside: (file) => folder.setAside(forget(file)),
      keepCopy: async (name) => {
        await folder.keepCopy(name);
        this.keptSnapshots.set(name, this.snapshotIndex);
      },
    };
  }

  #beforeFileOperation(operation: string): Promise<void> | undefined {
    const failure = operation === "append" || operation === "sync" ? this.#failure() : undefined;
    if (failure) throw failure;
    if (!SLOW_OPERATIONS.has(operation) && !this.#world.random.chance(0.1)) return undefined;
    return new Promise((resolve) => this.#later(resolve));
  }

  #failure(): Error | undefined {
    const { failure } = this.#condition;
    if (failure === undefined) return undefined;
    this.#world.reach("disk write failed");
    return Object.assign(new Error(failure), { code: failure.split(":")[0] });
  }

  #later(action: Action): void {
    const { nowMs, random } = this.#world;
    this.#process?.deliverAt(nowMs + this.#condition.latencyMs * random.between(0.3, 1.7), action);
  }
}
