import { setTimeout as sleep } from "node:timers/promises";
import { ErrorCode, type FeatureFlag, OpCode } from "../../protocol/codes.js";
import { isClickHouseKeeper, readFeatures } from "../features.js";
import { type Client as Link, hasCode, op, type Operation } from "../index.js";
import type { Roaming } from "../roaming.js";
import type { SessionState } from "./api.js";
import { KeeperError } from "./error.js";
import { failsWith, publicError, untilAborted } from "./failures.js";
import { Lease } from "./lease.js";

/** As shares of the session timeout. They leave time to reach another server before the lease ends. */
const PING_INTERVAL = 0.1;
const PING_PATIENCE = 0.25;
const MIN_PAUSE_MS = 20;
const MAX_PAUSE_MS = 500;
/** A reply that breaks every connection, such as one that is too large, must not be asked for for ever. */
const READ_ATTEMPTS = 3;

export interface SendOptions {
  readonly signal?: AbortSignal;
  /** What errors name: a path as the caller wrote it, for each step. */
  readonly subjects?: readonly (string | undefined)[];
}

/** Grows with the attempts, and is random so that the clients of a lost server do not all come at once. */
export function pauseMs(attempt: number): number {
  return Math.min(MAX_PAUSE_MS, MIN_PAUSE_MS * 2 ** attempt) * (0.5 + Math.random() / 2);
}

/** Keeps a session alive across servers, and knows at each moment whether it may have expired. */
export class Session {
  /** Called at each change of state, before any waiting request is sent. */
  readonly listeners = new Set<(state: SessionState) => void>();
  readonly lease = new Lease(() => this.#onLapse());
  /** The extensions of the present server, or undefined for ZooKeeper. */
  features: ReadonlySet<FeatureFlag> | undefined;
  isClickHouseKeeper = false;
  readonly #roaming: Roaming;
  readonly #ended = new AbortController();
  readonly #waiting = new Set<() => void>();
  #link: Link | undefined;
  #state: SessionState = "reconnecting";
  #closing = false;
  #pingTimer: NodeJS.Timeout | undefined;

  constructor(roaming: Roaming) {
    this.#roaming = roaming;
  }

  get state(): SessionState {
    this.lease.check();
    return this.#state;
  }

  get granted(): Link["session"] {
    return this.#roaming.client!.session;
  }

  /** Why the session has ended for good, if it has. */
  get endReason(): KeeperError | undefined {
    return this.#ended.signal.reason as KeeperError | undefined;
  }

  /** One round over the servers. */
  async connect(signal = this.#ended.signal): Promise<void> {
    const link = await this.#roaming.connect(signal);
    try {
      const sentAtMs = performance.now();
      const kind = Promise.all([readFeatures(link), isClickHouseKeeper(link)]);
      [this.features, this.isClickHouseKeeper] = await untilAborted(kind, signal);
      signal.throwIfAborted();
      this.lease.check();
      this.lease.renew(sentAtMs, link.session.timeoutMs);
    } catch (error) {
      link.destroy();
      throw error;
    }
    this.#link = link;
    void link.closed.then(() => this.#onLost(link));
    this.#pingLater(link);
    this.#enter("connected");
  }

  /** Requests go out in the order of the calls, also those that wait for a connection. */
  send<Result>(operation: Operation<Result>, { signal, subjects = [] }: SendOptions = {}): Promise<Result> {
    const answer = new Promise<Result>((resolve, reject) => {
      const attempt = (): void => {
        if (signal?.aborted) return reject(signal.reason as Error);
        if (this.#state === "reconnecting") return void this.#waiting.add(attempt);
        if (!this.#link) return reject(this.endReason ?? new KeeperError("NotConnected", "the session is in doubt"));
        this.#link.send(operation).then(resolve, (error) => reject(publicError(error, subjects) as Error));
      };
      this.#noticeLoss();
      attempt();
    });
    return untilAborted(answer, signal);
  }

  /** For a request that changes nothing, and so can be repeated on the next server. */
  async read<Result>(operation: Operation<Result>, options?: SendOptions): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await this.send(operation, options);
      } catch (error) {
        if (attempt === READ_ATTEMPTS || !failsWith(error, "ConnectionLoss")) throw error;
      }
    }
  }

  /** Waits through any doubt. Rejects once the session has ended. */
  async connected(signal?: AbortSignal): Promise<void> {
    this.#noticeLoss();
    while (this.#state !== "connected") {
      this.#ended.signal.throwIfAborted();
      let listener = (): void => undefined;
      const change = new Promise<void>((resolve) => this.listeners.add((listener = (): void => resolve())));
      await untilAborted(change, signal).finally(() => this.listeners.delete(listener));
    }
  }

  async close(): Promise<void> {
    const reason = new KeeperError("Closed");
    // It waits for a move to another server, or the ephemeral nodes would stay until the timeout.
    const request = op.raw(OpCode.Close);
    const write = (): void => {
      // The server frees the locks when it gets this, so their holders must hear of it first.
      this.#closing = true;
      this.lease.end(reason);
    };
    await this.send({ ...request, write }).catch(() => undefined);
    this.#end("closed", reason);
  }

  #pingLater(link: Link): void {
    const { timeoutMs } = link.session;
    this.#pingTimer = setTimeout(() => {
      const sentAtMs = performance.now();
      this.#pingTimer = setTimeout(() => link.destroy("it does not answer pings"), timeoutMs * PING_PATIENCE);
      link.submit(op.ping(), (error) => {
        if (error !== ErrorCode.Ok || link !== this.#link || this.#closing) return;
        clearTimeout(this.#pingTimer);
        this.#pingLater(link);
        this.lease.renew(sentAtMs, timeoutMs);
      });
    }, timeoutMs * PING_INTERVAL);
  }

  /** A connection fails its requests before it reports its end. Their callers' next ones must wait, not fail too. */
  #noticeLoss(): void {
    this.lease.check();
    if (this.#link?.closeReason) this.#onLost(this.#link);
  }

  #onLapse(): void {
    if (this.#link) this.#onLost(this.#link, "in-doubt");
    else this.#enter("in-doubt");
  }

  #onLost(link: Link, state: SessionState = "reconnecting"): void {
    if (link !== this.#link) return;
    this.#dropLink();
    if (this.#closing) return this.#end("closed", new KeeperError("Closed"));
    // ClickHouse Keeper resumes no session, and one that stops deletes the ephemeral nodes at once.
    if (this.isClickHouseKeeper && state === "reconnecting") {
      this.lease.end(new KeeperError("SessionInDoubt", "the connection was lost"));
      state = "in-doubt";
    }
    this.#enter(state);
    void this.#reconnect();
  }

  async #reconnect(): Promise<void> {
    const { signal } = this.#ended;
    for (let attempt = 0; !signal.aborted; attempt++) {
      try {
        await sleep(pauseMs(attempt), undefined, { signal });
        return await this.connect();
      } catch (error) {
        if (hasCode(error, ErrorCode.SessionExpired)) this.#end("expired", new KeeperError("SessionExpired"));
      }
    }
  }

  #end(state: SessionState, reason: KeeperError): void {
    if (this.#ended.signal.aborted) return;
    this.#ended.abort(reason);
    this.#dropLink();
    this.lease.end(reason);
    this.#enter(state);
  }

  #dropLink(): void {
    clearTimeout(this.#pingTimer);
    this.#link?.destroy();
    this.#link = undefined;
  }

  #enter(state: SessionState): void {
    this.#state = state;
    for (const listener of [...this.listeners]) listener(state);
    const waiting = [...this.#waiting];
    this.#waiting.clear();
    for (const attempt of waiting) attempt();
  }
}
