import type { Runtime } from "../../../raft/ports.js";

/** Pings and everyday reads never wait. */
const ALWAYS_ADMITTED_BYTES = 4096;
/** Anything larger takes its place in the line. */
const OVERTAKING_BYTES = 1024 * 1024;
const MIN_PATIENCE_SHARE = 1 / 8;

export interface Holder {
  /** There is room now for what it was refused. */
  proceed(): void;
  /** It must let go of what it holds, and close. This may be called in the middle of applying an entry. */
  abandon(reason: string): void;
}

/** What one connection holds of a budget. */
export class Account {
  bytes = 0;
  /** For how long its client has neither taken nor sent the bytes that the server is waiting on. */
  stalledMs = 0;

  constructor(readonly holder: Holder) {}
}

/**
 * Memory that all connections share. What can wait asks `admit` before it takes any. What cannot, such as a watch event,
 * is only counted by `hold`, and past the hard limit the connections that hold the most are closed at once.
 */
export class ByteBudget {
  /** Around here, connections wait. */
  limitBytes = Infinity;
  hardLimitBytes = Infinity;

  readonly #runtime: Runtime;
  readonly #what: string;
  readonly #accounts = new Set<Account>();
  /** In their order, with the bytes that each asked for. */
  #waiters = new Map<Account, number>();
  #woken: Account | undefined;
  #wakeScheduled = false;
  #heldBytes = 0;
  /** Halved each time that stalled connections are closed while others wait. */
  #patienceShare = 1;

  /** `what` names the bytes in the log. */
  constructor(runtime: Runtime, what: string) {
    this.#runtime = runtime;
    this.#what = what;
  }

  get heldBytes(): number {
    return this.#heldBytes;
  }

  get full(): boolean {
    return this.#heldBytes >= this.limitBytes;
  }

  /** While true anything is admitted, so its size need not be worked out. */
  get ample(): boolean {
    return this.#heldBytes < this.limitBytes / 2 && this.#waiters.size === 0;
  }

  open(holder: Holder): Account {
    const account = new Account(holder);
    this.#accounts.add(account);
    return account;
  }

  /** The account must not be used again. */
  close(account: Account): void {
    this.#waiters.delete(account);
    this.#accounts.delete(account);
    this.hold(account, 0);
  }

  /** If true, the caller must `hold` the bytes before it yields. If false, its `proceed` is called in its turn. */
  admit(account: Account, bytes: number): boolean {
    const mayGoFirst = this.#waiters.size === 0 || account === this.#woken || bytes <= OVERTAKING_BYTES;
    if (mayGoFirst && this.#fits(bytes)) {
      if (bytes > OVERTAKING_BYTES) this.#woken = undefined;
      this.#waiters.delete(account);
      return true;
    }
    this.#waiters.set(account, bytes);
    return false;
  }

  /** States all that the account holds now. */
  hold(account: Account, bytes: number): void {
    const growth = bytes - account.bytes;
    account.bytes = bytes;
    this.#heldBytes += growth;
    if (growth < 0) this.#scheduleWake();
    else if (this.#heldBytes > this.hardLimitBytes && growth > 0) {
      // Going well below the limit spares the next event another search.
      this.#shed([...this.#accounts], 0.875 * this.hardLimitBytes, `${this.#what} of all clients fill the memory`);
    }
  }

  /** While room is short, closes the connections that have held theirs for `patienceMs` without progress. */
  closeStalled(patienceMs: number): void {
    const someWait = this.#waiters.size > 0;
    if (!someWait) this.#patienceShare = 1;
    if (!someWait && !this.full) return;
    const isStalled = (account: Account): boolean => account.stalledMs >= patienceMs * this.#patienceShare;
    const stalled = [...this.#accounts].filter((account) => account.bytes > 0 && isStalled(account));
    this.#shed(
      stalled,
      someWait ? 0 : this.limitBytes,
      `it has stalled while ${this.#what} of all clients are at their limit`,
    );
    if (someWait && stalled.length > 0) this.#expectMoreStalls();
    this.#scheduleWake();
  }

  /**
   * Those that came with the stalled ones are likely to stall too, and would each use up the patience in turn. So it
   * gets shorter, and the connections that have been here longest go first.
   */
  #expectMoreStalls(): void {
    this.#patienceShare = Math.max(this.#patienceShare / 2, MIN_PATIENCE_SHARE);
    const waiters = this.#waiters;
    this.#waiters = new Map();
    for (const account of this.#accounts) {
      const bytes = waiters.get(account);
      if (bytes !== undefined) this.#waiters.set(account, bytes);
    }
  }

  /** Past the first half of the budget, each may take half of what is left. So large ones never shut out small ones. */
  #fits(bytes: number): boolean {
    const leftBytes = this.limitBytes - this.#heldBytes;
    return leftBytes > this.#heldBytes || bytes <= Math.max(leftBytes / 2, ALWAYS_ADMITTED_BYTES);
  }

  #shed(candidates: Account[], goalBytes: number, reason: string): void {
    for (const account of candidates.sort((a, b) => b.bytes - a.bytes)) {
      if (this.#heldBytes <= goalBytes) return;
      account.holder.abandon(reason);
    }
  }

  #scheduleWake(): void {
    if (this.#waiters.size === 0 || this.#wakeScheduled) return;
    this.#wakeScheduled = true;
    this.#runtime.endOfTurn(this.#wake);
  }

  readonly #wake = (): void => {
    this.#wakeScheduled = false;
    for (const [account, bytes] of [...this.#waiters]) {
      if (!this.#fits(bytes) || !this.#waiters.delete(account)) continue;
      this.#woken = account;
      account.holder.proceed();
      this.#woken = undefined;
      // One large piece of work a turn, so that pings and heartbeats get theirs.
      if (bytes > OVERTAKING_BYTES) return this.#scheduleWake();
    }
  };
}
