import { op } from "../index.js";
import { childPath } from "../subtree.js";
import type { Cache, CacheEvent, Cancellable, Subscription, Znode } from "./api.js";
import { Channel } from "./channel.js";
import { unless, untilAborted } from "./failures.js";
import { persistently } from "./lock.js";
import { type Chroot, nameOf, parentOf } from "./paths.js";
import { toZnode } from "./requests.js";
import type { Session } from "./session.js";
import type { Watcher, Watches } from "./watches.js";

const IN_FLIGHT = 500;

/** Follows a subtree through one recursive watch. Each event makes it read that node again. */
export class SubtreeCache implements Cache {
  readonly #session: Session;
  readonly #watches: Watches;
  readonly #chroot: Chroot;
  readonly #root: string;
  readonly #nodes = new Map<string, Znode>();
  readonly #children = new Map<string, Set<string>>();
  /** The paths to read, each with whether its children are to be listed too. */
  readonly #due = new Map<string, boolean>();
  readonly #channels = new Set<Channel<CacheEvent>>();
  readonly #ended = new AbortController();
  readonly #watcher: Watcher = {
    recursive: true,
    onEvent: ({ type, path }) => this.#schedule(path, type === "reconnected"),
    onEnd: (error) => this.#end(error),
  };
  #failure: unknown;
  #working = false;
  /** Listings that are due or under way. */
  #listings = 0;
  #onLoaded = (): void => undefined;

  constructor(session: Session, watches: Watches, chroot: Chroot, path: string) {
    this.#session = session;
    this.#watches = watches;
    this.#chroot = chroot;
    this.#root = chroot.inward(path);
  }

  async load(signal: AbortSignal | undefined): Promise<void> {
    try {
      await this.#watches.add(this.#root, this.#watcher, { signal, subjects: [this.#chroot.outward(this.#root)] });
      const loaded = new Promise<void>((resolve) => (this.#onLoaded = resolve));
      this.#schedule(this.#root, true);
      await untilAborted(loaded, signal);
      if (this.#ended.signal.aborted) throw this.#failure ?? this.#session.endReason;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  get current(): boolean {
    return this.#session.state === "connected" && this.#listings === 0 && !this.#ended.signal.aborted;
  }

  get(path: string): Znode | undefined {
    return this.#nodes.get(this.#chroot.inward(path));
  }

  children(path: string): string[] {
    return [...(this.#children.get(this.#chroot.inward(path)) ?? [])];
  }

  changes({ signal }: Cancellable = {}): Subscription<CacheEvent> {
    const channel: Channel<CacheEvent> = new Channel(signal, () => this.#channels.delete(channel));
    this.#channels.add(channel);
    if (this.#ended.signal.aborted) channel.end(this.#failure);
    return channel;
  }

  close(): void {
    this.#end();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return Promise.resolve(this.close());
  }

  #schedule(path: string, withChildren: boolean): void {
    const wasListed = this.#due.get(path) === true;
    if (withChildren && !wasListed) this.#listings++;
    this.#due.set(path, withChildren || wasListed);
    if (!this.#working) this.#work().catch((error: unknown) => this.#end(error));
  }

  async #work(): Promise<void> {
    this.#working = true;
    const { signal } = this.#ended;
    while (this.#due.size > 0 && !signal.aborted) {
      const batch: [string, boolean][] = [];
      for (const entry of this.#due) if (batch.push(entry) === IN_FLIGHT) break;
      for (const [path] of batch) this.#due.delete(path);
      const read = (): Promise<Reading[]> => Promise.all(batch.map(([path, listed]) => this.#read(path, listed)));
      const readings = await persistently(this.#session, read, signal);
      if (signal.aborted) return;
      for (const reading of readings) this.#take(reading);
      if (this.#listings === 0) this.#onLoaded();
    }
    this.#working = false;
  }

  async #read(path: string, listed: boolean): Promise<Reading> {
    const options = { subjects: [this.#chroot.outward(path)] };
    // A node below the root that may not be read is left out.
    const tolerated = path === this.#root ? (["NoNode"] as const) : (["NoNode", "NoAuth"] as const);
    const [node, names] = await Promise.all([
      unless(this.#session.send(op.getData(path), options), ...tolerated),
      listed ? unless(this.#session.send(op.getChildren(path), options), ...tolerated) : undefined,
    ]);
    return { path, node: node && toZnode(node), names: listed ? (names ?? []) : undefined };
  }

  #take({ path, node, names }: Reading): void {
    if (node === undefined) this.#remove(path);
    else this.#put(path, node);
    if (names === undefined) return;
    this.#listings--;
    // A known child that the listing lacks is read too, and found missing.
    for (const name of new Set([...names, ...(this.#children.get(path) ?? [])])) {
      this.#schedule(childPath(path, name), true);
    }
  }

  #put(path: string, node: Znode): void {
    const known = this.#nodes.get(path);
    this.#nodes.set(path, node);
    if (known?.stat.mzxid === node.stat.mzxid) return;
    const parent = parentOf(path);
    if (parent !== undefined)
      this.#children.set(parent, (this.#children.get(parent) ?? new Set<string>()).add(nameOf(path)));
    this.#announce(known ? "changed" : "created", path, node);
  }

  #remove(top: string): void {
    const paths = [top];
    for (const path of paths) for (const name of this.#children.get(path) ?? []) paths.push(childPath(path, name));
    for (const path of paths.reverse()) {
      const node = this.#nodes.get(path);
      this.#nodes.delete(path);
      this.#children.delete(path);
      if (node) this.#announce("deleted", path, node);
    }
    this.#children.get(parentOf(top) ?? "")?.delete(nameOf(top));
  }

  #announce(type: CacheEvent["type"], path: string, node: Znode): void {
    for (const channel of this.#channels) channel.push({ type, path: this.#chroot.outward(path), node });
  }

  #end(error?: unknown): void {
    if (this.#ended.signal.aborted) return;
    this.#failure = error;
    this.#ended.abort();
    this.#watches.remove(this.#root, this.#watcher);
    for (const channel of this.#channels) channel.end(error);
    this.#onLoaded();
  }
}

interface Reading {
  readonly path: string;
  readonly node: Znode | undefined;
  readonly names: readonly string[] | undefined;
}
