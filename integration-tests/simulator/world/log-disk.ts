import type { LogStore, LogWrite, StoredLog } from "../../../raft/ports.js";
import type { Entry, ServerId } from "../../../raft/types.js";
import type { Action } from "./clock.js";

/** How one process experiences the disk. */
export interface DiskAccess {
  /** Runs `action` when an operation that begins now ends, and never if the process has died by then. */
  later(action: Action): void;
  /** What to fail a write with, if anything. */
  failure(): Error | undefined;
  chance(probability: number): boolean;
}

export interface LogObserver {
  /** Called as a write becomes durable, while the disk still shows what it replaces. */
  onWrite(write: LogWrite): void;
  onTrim(index: number): void;
}

/**
 * The durable contents of a log folder. As in LevelDB, a write is one record, so one that a crash tears is lost whole.
 * It keeps the contract that `LevelLog` keeps.
 */
export class LogDisk {
  hardState: Buffer | undefined;
  entries: Entry[] = [];
  damage: string | undefined;
  owner: ServerId | undefined;
  /** The histories that have been set aside, by name. */
  readonly copies = new Map<string, StoredLog & { readonly entries: readonly Entry[] }>();
  readonly #observer: LogObserver | undefined;
  /** Begun and not yet synced, oldest first. */
  #pending: { readonly land: Action; readonly done: (error?: Error) => void }[] = [];

  constructor(observer?: LogObserver) {
    this.#observer = observer;
  }

  get isWriting(): boolean {
    return this.#pending.length > 0;
  }

  entryAt(index: number): Entry | undefined {
    return this.entries[index - (this.entries[0]?.index ?? 0)];
  }

  /** The process is gone. The write that was under way has either reached the disk or is torn. */
  interrupt(lands: boolean): void {
    if (lands) this.#pending[0]?.land();
    this.#pending = [];
  }

  mount(access: DiskAccess): LogStore {
    const wait = (): Promise<void> => new Promise((resolve) => access.later(resolve));
    let failure: Error | undefined;
    const finishNext = (): void => {
      const { land, done } = this.#pending.shift()!;
      const failedBefore = failure !== undefined;
      failure ??= access.failure();
      // A sync that reports an error may have stored the record all the same.
      if (failure === undefined || (!failedBefore && access.chance(0.3))) land();
      if (this.isWriting) access.later(finishNext);
      done(failure);
    };
    const change = (land: Action, done: (error?: Error) => void): void => {
      if (this.#pending.push({ land, done }) === 1) access.later(finishNext);
    };
    const changed = (land: Action): Promise<void> =>
      new Promise((resolve, reject) => change(land, (error) => (error ? reject(error) : resolve())));

    return {
      open: async (visit): Promise<StoredLog> => {
        await wait();
        this.entries.forEach((entry) => visit(entry));
        return { hardState: this.hardState, damage: this.damage, owner: this.owner };
      },
      discard: (hardState) =>
        changed(() => {
          this.entries = [];
          this.#store({ hardState, entries: [] });
          this.damage = undefined;
        }),
      keepCopy: (name) =>
        changed(() => {
          const { hardState, damage, entries } = this;
          if (!this.copies.has(name)) this.copies.set(name, { hardState, damage, entries: [...entries] });
        }),
      claim: async (owner) => (this.owner === owner ? undefined : changed(() => (this.owner = owner))),
      write: (write, done) => change(() => this.#store(write), done),
      read: async (first, last, maxBytes) => {
        // A read sees the log as it is at some moment between its start and its end.
        const early = access.chance(0.5) ? this.#slice(first, last, maxBytes) : undefined;
        await wait();
        const entries = early ?? this.#slice(first, last, maxBytes);
        if (entries.length === 0) throw new Error(`Cannot read the log: entry ${first} is missing or damaged`);
        return entries;
      },
      trim: async (index) => {
        await changed(() => {
          this.#observer?.onTrim(index);
          this.entries = this.entries.filter((entry) => entry.index > index);
        });
        await wait();
      },
      close: async () => {
        while (this.isWriting) await wait();
      },
    };
  }

  #store(write: LogWrite): void {
    const { hardState, clear, truncateFrom, entries } = write;
    this.#observer?.onWrite(write);
    this.hardState = hardState ?? this.hardState;
    if (clear) this.entries = [];
    if (truncateFrom !== undefined) this.entries = this.entries.filter(({ index }) => index < truncateFrom);
    for (const entry of entries) {
      const last = this.entries.at(-1)?.index ?? entry.index - 1;
      if (entry.index !== last + 1) throw new Error(`entry ${entry.index} is written behind entry ${last}`);
      this.entries.push(entry);
    }
  }

  #slice(first: number, last: number, maxBytes: number): Entry[] {
    const entries: Entry[] = [];
    let bytes = 0;
    for (let entry = this.entryAt(first); entry && entry.index <= last; entry = this.entryAt(entry.index + 1)) {
      bytes += entry.payload.length;
      if (bytes > maxBytes && entries.length > 0) break;
      entries.push(entry);
    }
    return entries;
  }
}
