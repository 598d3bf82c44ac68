/** The client's watches. The server sends one event for a change, however many of them it concerns. */
import { EventType, OpCode } from "../../protocol/codes.js";
import { op, type Operation, type WatchEvent as WireEvent } from "../index.js";
import type { SessionState, WatchEvent } from "./api.js";
import { failsWith } from "./failures.js";
import { parentOf } from "./paths.js";
import type { SendOptions, Session } from "./session.js";

export interface Watcher {
  readonly recursive: boolean;
  onEvent(event: WatchEvent): void;
  /** Without an error if the client was closed. */
  onEnd(error?: unknown): void;
}

/**
 * ZooKeeper 3.8 keeps one kind of watch for each path and connection. So a path has a recursive watch on the server
 * once any of its watchers has wanted one, and the events of the plain kind are then derived from that.
 */
interface Watched {
  readonly watchers: Set<Watcher>;
  wantsRecursive: boolean;
  isRecursive: boolean;
}

const TYPES = new Map<number, WatchEvent["type"]>([
  [EventType.Created, "created"],
  [EventType.Deleted, "deleted"],
  [EventType.DataChanged, "changed"],
  [EventType.ChildrenChanged, "children"],
]);

export class Watches {
  readonly #session: Session;
  readonly #watched = new Map<string, Watched>();
  readonly #sleepers = new Map<string, Set<() => void>>();

  constructor(session: Session) {
    this.#session = session;
    session.listeners.add((state) => this.#onState(state));
  }

  async add(path: string, watcher: Watcher, options: SendOptions): Promise<void> {
    const watched = this.#watched.get(path) ?? { watchers: new Set(), wantsRecursive: false, isRecursive: false };
    this.#watched.set(path, watched);
    watched.watchers.add(watcher);
    watched.wantsRecursive ||= watcher.recursive;
    await this.#session.read(registration(path, watched), options).catch((error: unknown) => {
      this.remove(path, watcher);
      throw error;
    });
  }

  remove(path: string, watcher: Watcher): void {
    const watched = this.#watched.get(path);
    if (!watched?.watchers.delete(watcher) || watched.watchers.size > 0) return;
    this.#watched.delete(path);
    if (this.#session.state !== "connected") return;
    this.#session.send(op.removeWatches(path)).catch(() => undefined);
    this.#wake(path);
  }

  /**
   * For one-time watches, which every server has. `onChange` is called once, when the path changes or the watch is
   * lost, and the caller then reads again. Pass `watch` to the read that follows.
   */
  once(path: string, onChange: () => void): { watch: boolean; cancel(): void } {
    const sleepers = this.#sleepers.get(path) ?? new Set();
    this.#sleepers.set(path, sleepers.add(onChange));
    const cancel = (): void => {
      if (sleepers.delete(onChange) && sleepers.size === 0) this.#sleepers.delete(path);
    };
    return { watch: !this.#watched.has(path), cancel };
  }

  readonly onEvent = ({ type: number, path }: WireEvent): void => {
    const type = TYPES.get(number);
    if (type === undefined || (type === "children" && this.#watched.get(path)?.isRecursive)) return;
    const event = { type, path };
    this.#tellPlain(event);
    if (type === "children") return;
    for (let above: string | undefined = path; above !== undefined; above = parentOf(above)) {
      for (const watcher of this.#watchersOf(above)) if (watcher.recursive) watcher.onEvent(event);
    }
    const parent = parentOf(path);
    if (type !== "changed" && parent !== undefined && this.#watched.get(parent)?.isRecursive) {
      this.#tellPlain({ type: "children", path: parent });
    }
  };

  #tellPlain(event: WatchEvent): void {
    this.#wake(event.path);
    for (const watcher of this.#watchersOf(event.path)) if (!watcher.recursive) watcher.onEvent(event);
  }

  #watchersOf(path: string): Watcher[] {
    return [...(this.#watched.get(path)?.watchers ?? [])];
  }

  #wake(path: string): void {
    const sleepers = [...(this.#sleepers.get(path) ?? [])];
    this.#sleepers.get(path)?.clear();
    this.#sleepers.delete(path);
    for (const onChange of sleepers) onChange();
  }

  #onState(state: SessionState): void {
    for (const path of [...this.#sleepers.keys()]) this.#wake(path);
    for (const [path, watched] of [...this.#watched]) {
      if (state === "connected") this.#renew(path, watched);
      else if (state === "expired" || state === "closed") {
        const error = state === "expired" ? this.#session.endReason : undefined;
        for (const watcher of this.#watchersOf(path)) watcher.onEnd(error);
      }
    }
  }

  #renew(path: string, watched: Watched): void {
    const watchers = [...watched.watchers];
    watched.isRecursive = false;
    this.#session.send(registration(path, watched)).catch((error: unknown) => {
      if (!failsWith(error, "ConnectionLoss")) for (const watcher of watchers) watcher.onEnd(error);
    });
    // Whatever they read now is sent behind the registration.
    for (const watcher of watchers) watcher.onEvent({ type: "reconnected", path });
  }
}

/** The reply is read in wire order with the events, so each event is judged by the kind of watch that caused it. */
function registration(path: string, watched: Watched): Operation<void> {
  let recursive = false;
  return {
    opcode: OpCode.AddWatch,
    write: (body) => op.addWatch(path, { recursive: (recursive = watched.wantsRecursive) }).write(body),
    read: () => void (watched.isRecursive = recursive),
  };
}
