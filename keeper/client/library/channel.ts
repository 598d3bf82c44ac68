import { Queue } from "../queue.js";
import type { Subscription } from "./api.js";
import { KeeperError } from "./error.js";

const MAX_UNREAD = 100_000;

/** Hands what is pushed into it to an async loop. */
export class Channel<Item> implements Subscription<Item> {
  readonly #waiters = new Queue<(result: Promise<IteratorResult<Item>>) => void>();
  readonly #signal: AbortSignal | undefined;
  readonly #onEnd: () => void;
  #items = new Queue<Item>();
  #ended = false;
  #failure: { error: unknown } | undefined;

  constructor(signal: AbortSignal | undefined, onEnd: () => void) {
    signal?.throwIfAborted();
    signal?.addEventListener("abort", this.#onAbort);
    this.#signal = signal;
    this.#onEnd = onEnd;
  }

  push(value: Item): void {
    if (this.#ended) return;
    const waiter = this.#waiters.shift();
    if (waiter) waiter(Promise.resolve({ done: false, value }));
    else if (this.#items.size < MAX_UNREAD) this.#items.push(value);
    else this.end(new KeeperError("Overflow", `${MAX_UNREAD} events were left unread`));
  }

  /** The loop gets what is queued, and then ends or throws the error. */
  end(error?: unknown): void {
    if (this.#ended) return;
    this.#ended = true;
    this.#failure = error === undefined ? undefined : { error };
    this.#signal?.removeEventListener("abort", this.#onAbort);
    this.#onEnd();
    for (let waiter = this.#waiters.shift(); waiter; waiter = this.#waiters.shift()) waiter(this.next());
  }

  async next(): Promise<IteratorResult<Item>> {
    if (this.#items.size > 0) return { done: false, value: this.#items.shift() as Item };
    if (!this.#ended) return new Promise((resolve) => this.#waiters.push(resolve));
    const failure = this.#failure;
    this.#failure = undefined;
    if (failure) throw failure.error;
    return { done: true, value: undefined };
  }

  return(): Promise<IteratorResult<Item>> {
    this.end();
    this.#items = new Queue();
    this.#failure = undefined;
    return this.next();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.return();
  }

  readonly #onAbort = (): void => {
    this.#items = new Queue();
    this.end(this.#signal?.reason);
  };
}
