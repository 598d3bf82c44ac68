/** The bytes do not hold the record that they should. */
export class DecodeError extends Error {}

/** A cursor over big-endian records. One instance can be pointed at frame after frame without allocating. */
export class Reader {
  bytes: Buffer;
  offset: number;
  end: number;

  constructor(bytes: Buffer = Buffer.alloc(0), offset = 0, end = bytes.length) {
    this.bytes = bytes;
    this.offset = offset;
    this.end = end;
  }

  reset(bytes: Buffer, offset: number, end: number): this {
    this.bytes = bytes;
    this.offset = offset;
    this.end = end;
    return this;
  }

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Steps over `length` bytes and returns where they start. */
  skip(length: number): number {
    const start = this.offset;
    if (length < 0 || length > this.end - start) {
      throw new DecodeError(`a field of ${length} bytes does not fit in the ${this.end - start} that remain`);
    }
    this.offset = start + length;
    return start;
  }

  byte(): number {
    return this.bytes[this.skip(1)];
  }

  bool(): boolean {
    return this.byte() !== 0;
  }

  int(): number {
    return intAt(this.bytes, this.skip(4));
  }

  /** Exact up to 2^53, which covers zxids and times. Session ids need `bigLong` or two `int`s. */
  long(): number {
    const at = this.skip(8);
    return intAt(this.bytes, at) * 2 ** 32 + (intAt(this.bytes, at + 4) >>> 0);
  }

  bigLong(): bigint {
    return this.bytes.readBigInt64BE(this.skip(8));
  }

  /** A view of the next `length` bytes, not a copy. */
  raw(length: number): Buffer {
    const start = this.skip(length);
    return this.bytes.subarray(start, start + length);
  }

  /** A view, not a copy. */
  buffer(): Buffer | null {
    const length = this.int();
    return length === -1 ? null : this.raw(length);
  }

  string(): string | null {
    const length = this.int();
    if (length === -1) return null;
    const start = this.skip(length);
    return this.bytes.toString("utf8", start, start + length);
  }

  /** A null vector reads as empty. Items take at least a byte, so an absurd count is refused before any work. */
  vector<Item>(readItem: (reader: Reader) => Item): Item[] {
    const count = this.int();
    if (count < -1 || count > this.remaining) throw new DecodeError(`a list cannot hold ${count} items`);
    const items: Item[] = [];
    for (let index = 0; index < count; index++) items.push(readItem(this));
    return items;
  }
}

/** `Buffer.readInt32BE` without its argument checks; the caller has checked the bounds. */
export function intAt(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
}
