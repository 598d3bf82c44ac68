const INITIAL_BYTES = 512;
const SLACK_BYTES = 128;
/** A writer that grew past this for one large record gives the memory back when it is cleared. */
const RETAINED_BYTES = 256 * 1024;
/** Below this, a loop is faster than a call into the runtime. */
const SHORT_COPY_BYTES = 48;

/** Up to here, the copy that doubling takes is short. */
const DOUBLED_BYTES = 4 * 2 ** 20;
const MAX_EXPECTED_BYTES = 512 * 2 ** 20;

/** Appends big-endian records to a buffer that grows as needed. */
export class Writer {
  bytes: Buffer = Buffer.allocUnsafeSlow(INITIAL_BYTES);
  #view = new DataView(this.bytes.buffer);
  /** Lowering it takes back what was written since. */
  length = 0;
  #expectedBytes = 0;

  /** Makes room for `count` bytes and returns where they start. It may replace `bytes`. */
  reserve(count: number): number {
    const start = this.length;
    // The slack saves a large value from being copied again for the Stat behind it.
    if (start + count > this.bytes.length) this.#grow(start + count + SLACK_BYTES);
    this.length = start + count;
    return start;
  }

  /**
   * Says how long it may get before it is next cleared. Once it is large it then grows to that at once, instead of being
   * copied at each doubling. Memory that is never written does not become resident.
   */
  expectUpTo(bytes: number): void {
    this.#expectedBytes = Math.min(bytes, MAX_EXPECTED_BYTES);
  }

  byte(value: number): this {
    const at = this.reserve(1);
    this.bytes[at] = value;
    return this;
  }

  bool(value: boolean): this {
    return this.byte(value ? 1 : 0);
  }

  int(value: number): this {
    this.setInt(this.reserve(4), value);
    return this;
  }

  setInt(at: number, value: number): void {
    this.#view.setInt32(at, value);
  }

  long(value: number): this {
    this.setLong(this.reserve(8), value);
    return this;
  }

  setLong(at: number, value: number): void {
    this.setInt(at, Math.floor(value / 2 ** 32));
    this.setInt(at + 4, value | 0);
  }

  bigLong(value: bigint): this {
    const at = this.reserve(8);
    this.bytes.writeBigInt64BE(BigInt.asIntN(64, value), at);
    return this;
  }

  raw(source: Uint8Array, start = 0, end = source.length): this {
    const at = this.reserve(end - start);
    copyBytes(source, start, end, this.bytes, at);
    return this;
  }

  buffer(value: Uint8Array | null): this {
    return value === null ? this.int(-1) : this.int(value.length).raw(value);
  }

  string(value: string | null): this {
    if (value === null) return this.int(-1);
    const length = Buffer.byteLength(value);
    const at = this.int(length).reserve(length);
    this.bytes.write(value, at);
    return this;
  }

  vector<Item>(items: readonly Item[], writeItem: (writer: Writer, item: Item) => void): this {
    this.int(items.length);
    for (const item of items) writeItem(this, item);
    return this;
  }

  /** Leaves room for a length prefix, which `endFrame` fills in. */
  beginFrame(): number {
    return this.reserve(4);
  }

  endFrame(start: number): void {
    this.setInt(start, this.length - start - 4);
  }

  clear(): this {
    this.length = this.#expectedBytes = 0;
    if (this.bytes.length > RETAINED_BYTES) this.#resize(INITIAL_BYTES);
    return this;
  }

  /** Returns what was written, in memory that the writer no longer touches, and starts afresh. */
  take(): Buffer {
    const written = this.bytes.subarray(0, this.length);
    const taken = this.bytes.length > RETAINED_BYTES ? written : Buffer.from(written);
    this.clear();
    return taken;
  }

  #grow(needed: number): void {
    this.#resize(Math.max(needed, this.bytes.length * 2, needed > DOUBLED_BYTES ? this.#expectedBytes : 0));
  }

  #resize(capacity: number): void {
    const resized = Buffer.allocUnsafeSlow(capacity);
    this.bytes.copy(resized, 0, 0, this.length);
    this.bytes = resized;
    this.#view = new DataView(resized.buffer);
  }
}

export function copyBytes(source: Uint8Array, start: number, end: number, target: Uint8Array, at: number): void {
  if (end - start <= SHORT_COPY_BYTES) {
    for (let from = start, to = at; from < end; from++, to++) target[to] = source[from];
  } else {
    target.set(new Uint8Array(source.buffer, source.byteOffset + start, end - start), at);
  }
}
