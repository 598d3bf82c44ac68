import { keptCopy } from "../bytes.js";

const MAX_BYTES = 8 * 2 ** 20;
/** Copying this much is a quarter of a slice. */
const MAX_LIST_BYTES = 2 ** 20;
/** A shorter list is encoded about as fast as it is kept. */
const MIN_LIST_BYTES = 256;
/** What the runtime takes for a buffer and its place in the map. */
const ENTRY_BYTES = 256;

/** The names of a node's children as a reply holds them, kept from one listing until a child comes or goes. */
export class ListCache {
  /** The oldest first. */
  readonly #byParent = new Map<number, Buffer>();
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  get(parent: number): Buffer | undefined {
    return this.#byParent.get(parent);
  }

  keep(parent: number, bytes: Buffer, start: number, end: number): void {
    if (end - start < MIN_LIST_BYTES || end - start > MAX_LIST_BYTES) return;
    this.forget(parent);
    this.#byParent.set(parent, keptCopy(bytes, start, end));
    this.#bytes += ENTRY_BYTES + end - start;
    if (this.#bytes <= MAX_BYTES) return;
    // Room is made for many at once, because finding a map's oldest entry takes longer the more have been deleted.
    for (const oldest of this.#byParent.keys()) {
      this.forget(oldest);
      if (this.#bytes <= MAX_BYTES - MAX_LIST_BYTES) return;
    }
  }

  forget(parent: number): void {
    if (this.#bytes === 0) return;
    const names = this.#byParent.get(parent);
    if (names === undefined) return;
    this.#byParent.delete(parent);
    this.#bytes -= ENTRY_BYTES + names.length;
  }
}
