/**
 * Bounds the connections of a port without locking a newcomer out. A connection is a visitor until it is known to be a
 * client's, and when there is no room the visitor that has been there longest makes way. So however many connections
 * sit idle, a probe gets in, and needs only to be done before it is the oldest.
 */
export class Slots<Key> {
  /** Oldest first, each with how to close it. */
  readonly #visitors = new Set<() => void>();
  readonly #clients = new Set<() => void>();
  readonly #byKey = new Map<Key, () => void>();

  get clients(): number {
    return this.#clients.size;
  }

  /** Keeps all connections within `limit`. Returns what to call when this one has closed. */
  arrive(key: Key, close: () => void, limit: number): () => void {
    this.#visitors.add(close);
    this.#byKey.set(key, close);
    if (this.#visitors.size + this.#clients.size > limit) {
      const [closeOldest] = this.#visitors;
      this.#visitors.delete(closeOldest);
      closeOldest();
    }
    return () => {
      this.#visitors.delete(close);
      this.#clients.delete(close);
      if (this.#byKey.get(key) === close) this.#byKey.delete(key);
    };
  }

  /** From now on the connection keeps its place. */
  settle(key: Key): void {
    const close = this.#byKey.get(key);
    if (close !== undefined && this.#visitors.delete(close)) this.#clients.add(close);
  }
}
