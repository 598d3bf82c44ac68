/**
 * A queue of ephemeral sequential nodes, whose first holds the lock. The names and their order are Curator's, so that
 * the two exclude each other: `_c_<uuid>-lock-<sequence number>`.
 */
import { randomUUID } from "node:crypto";
import { op } from "../index.js";
import { childPath } from "../subtree.js";
import type { AclEntry, Data, Lock } from "./api.js";
import { KeeperError } from "./error.js";
import { failsWith, unless, untilAborted } from "./failures.js";
import { createWithParents, creation } from "./requests.js";
import type { SendOptions, Session } from "./session.js";
import type { Watches } from "./watches.js";

export interface Line {
  readonly session: Session;
  readonly watches: Watches;
  /** The server's path. */
  readonly path: string;
  /** The caller's, for errors. */
  readonly subject: string;
  /** What stands before the sequence number. */
  readonly marker: "lock-" | "latch-";
  readonly acl: readonly AclEntry[] | undefined;
}

/** The names in the line, the holder's first. */
export async function namesIn({ session, path, marker }: Line, options: SendOptions, watch = false): Promise<string[]> {
  const names = (await unless(session.send(op.getChildren(path, { watch }), options), "NoNode")) ?? [];
  const keyed = names.map((name) => [name.split(marker).at(-1)!, name]);
  return keyed.sort(([left], [right]) => (left < right ? -1 : Number(left > right))).map(([, name]) => name);
}

/** Repeats `work` on each new connection, until it ends or the session does. */
export async function persistently<Result>(
  session: Session,
  work: () => Promise<Result>,
  signal?: AbortSignal,
): Promise<Result> {
  for (;;) {
    await session.connected(signal);
    try {
      return await work();
    } catch (error) {
      if (!failsWith(error, "ConnectionLoss", "NotConnected")) throw error;
    }
  }
}

/** Runs `look`, and if that gives no result waits until the path changes. `look` must read the path with `watch`. */
export async function lookOrWait<Result>(
  watches: Watches,
  path: string,
  look: (watch: boolean) => Promise<Result | undefined>,
  signal: AbortSignal | undefined,
): Promise<Result | undefined> {
  let onChange = (): void => undefined;
  const changed = new Promise<undefined>((resolve) => (onChange = (): void => resolve(undefined)));
  const { watch, cancel } = watches.once(path, onChange);
  try {
    return (await look(watch)) ?? (await untilAborted(changed, signal));
  } finally {
    cancel();
  }
}

export async function acquire(line: Line, data: Data, signal: AbortSignal | undefined): Promise<Lock> {
  const place = new Place(line, data);
  try {
    for (;;) {
      const lock = await persistently(line.session, () => place.advance(signal), signal);
      if (lock) return lock;
    }
  } catch (error) {
    place.leave().catch(() => undefined);
    throw error;
  }
}

/** One contender. It finds its node by the random part of the name, since the reply to a create can be lost. */
class Place {
  readonly #line: Line;
  readonly #data: Data;
  readonly #prefix: string;
  #created: "no" | "perhaps" | "yes" = "no";
  #leaving: Promise<void> | undefined;

  constructor(line: Line, data: Data) {
    this.#line = line;
    this.#data = data;
    this.#prefix = `_c_${randomUUID()}-${line.marker}`;
  }

  /** Resolves to the lock, or to nothing when it is time to look again. */
  async advance(signal: AbortSignal | undefined): Promise<Lock | undefined> {
    const { session, watches, path, subject } = this.#line;
    const options = { signal, subjects: [subject] };
    if (this.#created === "no") await this.#create(options);
    const names = await this.#list(options);
    const at = names.findIndex((name) => name.startsWith(this.#prefix));
    this.#created = at === -1 ? "no" : "yes";
    if (at === -1) return undefined;
    if (at === 0) return this.#take(childPath(path, names[0]), options);
    // Each waits for the one before it, so that a release wakes only one.
    const ahead = childPath(path, names[at - 1]);
    const isGone = async (watch: boolean): Promise<true | undefined> =>
      (await unless(session.send(op.getData(ahead, { watch }), options), "NoNode")) ? undefined : true;
    await lookOrWait(watches, ahead, isGone, signal);
    return undefined;
  }

  /** Goes on through lost connections, or the node would block the line for as long as the session lives. */
  leave(): Promise<void> {
    const { session, path } = this.#line;
    const remove = async (): Promise<void> => {
      const own = (await this.#list({})).filter((name) => name.startsWith(this.#prefix));
      for (const name of own) await unless(session.send(op.delete(childPath(path, name))), "NoNode");
    };
    return (this.#leaving ??= unless(persistently(session, remove), "SessionExpired", "Closed"));
  }

  async #create(options: SendOptions): Promise<void> {
    const { session, path, acl } = this.#line;
    const node = creation(session, childPath(path, this.#prefix), this.#data, {
      ephemeral: true,
      sequential: true,
      acl,
    });
    this.#created = "perhaps";
    const container = !session.isClickHouseKeeper;
    await createWithParents(session, node, { container, acl }, options);
    this.#created = "yes";
  }

  async #list(options: SendOptions): Promise<string[]> {
    // The next server may not have applied a create whose reply was lost.
    if (this.#created === "perhaps") await this.#line.session.send(op.sync(this.#line.path), options);
    return namesIn(this.#line, options);
  }

  async #take(node: string, options: SendOptions): Promise<Lock | undefined> {
    const { session, subject } = this.#line;
    const lease = session.lease.signal;
    const own = await unless(session.send(op.stat(node), options), "NoNode");
    if (own === undefined || lease.aborted) return undefined;
    const held = new AbortController();
    lease.addEventListener("abort", () => held.abort(lease.reason), { signal: held.signal });
    void this.#waitUntilGone(node, held.signal).then(
      () => held.abort(new KeeperError("LockLost", `its node under ${subject} was deleted`)),
      (error) => held.abort(error),
    );
    const release = async (): Promise<void> => {
      held.abort(new KeeperError("Released", subject));
      // In doubt there is nobody to wait for. The node goes with the session, or once a server is reached.
      await unless(untilAborted(this.leave(), session.lease.signal), "SessionInDoubt", "SessionExpired", "Closed");
    };
    return {
      // A sequence number starts again when its parent is made anew. A zxid never does.
      token: own.czxid,
      get signal(): AbortSignal {
        session.lease.check();
        return held.signal;
      },
      release,
      [Symbol.asyncDispose]: release,
    };
  }

  async #waitUntilGone(node: string, signal: AbortSignal): Promise<void> {
    const { session, watches } = this.#line;
    const isGone = async (watch: boolean): Promise<true | undefined> =>
      (await unless(session.send(op.getData(node, { watch }), { signal }), "NoNode")) ? undefined : true;
    while (!(await persistently(session, () => lookOrWait(watches, node, isGone, signal), signal)));
  }
}
