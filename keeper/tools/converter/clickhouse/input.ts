import { DecodeError } from "../../../protocol/reader.js";

/** ClickHouse Keeper's own limit for one field. */
export const MAX_RECORD_BYTES = 256 * 2 ** 20;

/** The bytes end before the record does. */
export class CutShortError extends DecodeError {
  constructor() {
    super("it ends in the middle of a record");
  }
}

/** Reads ClickHouse's little-endian fields from a stream, holding little more than the current one. */
export class Input {
  readonly #chunks: Iterator<Buffer>;
  #bytes: Buffer = Buffer.alloc(0);
  #offset = 0;

  constructor(chunks: Iterable<Buffer>) {
    this.#chunks = chunks[Symbol.iterator]();
  }

  get isAtEnd(): boolean {
    return this.#fill(1) === 0;
  }

  /** The next `count` bytes, or all that are left. They stay unread. */
  peek(count: number): Buffer {
    this.#fill(count);
    return this.#bytes.subarray(this.#offset, this.#offset + count);
  }

  take(count: number): Buffer {
    if (count < 0 || count > MAX_RECORD_BYTES) throw new DecodeError(`it has a field of ${count} bytes`);
    const start = this.#skip(count);
    return this.#bytes.subarray(start, start + count);
  }

  byte(): number {
    const at = this.#skip(1);
    return this.#bytes[at];
  }

  int(): number {
    const at = this.#skip(4);
    return this.#bytes.readInt32LE(at);
  }

  /** For all but session ids and digests. */
  long(): number {
    const at = this.#skip(8);
    const value = this.#bytes.readInt32LE(at + 4) * 2 ** 32 + this.#bytes.readUInt32LE(at);
    if (!Number.isSafeInteger(value)) throw new DecodeError("it has a count, time or zxid beyond 2^53");
    return value;
  }

  bigLong(): bigint {
    const at = this.#skip(8);
    return this.#bytes.readBigInt64LE(at);
  }

  count(): number {
    const count = this.long();
    if (count < 0) throw new DecodeError("it has a negative count");
    return count;
  }

  /** Bytes behind their length, which is a LEB128. */
  sized(): Buffer {
    for (let length = 0, scale = 1; scale <= MAX_RECORD_BYTES; scale *= 128) {
      const byte = this.byte();
      length += (byte & 0x7f) * scale;
      if (byte < 0x80) return this.take(length);
    }
    throw new DecodeError("it has a length of over five bytes");
  }

  text(): string {
    return this.sized().toString();
  }

  close(): void {
    this.#chunks.return?.();
  }

  #skip(count: number): number {
    if (this.#fill(count) < count) throw new CutShortError();
    this.#offset += count;
    return this.#offset - count;
  }

  /** Returns how many bytes are at hand. */
  #fill(count: number): number {
    let length = this.#bytes.length - this.#offset;
    if (length >= count) return length;
    const parts = [this.#bytes.subarray(this.#offset)];
    for (let next; length < count && !(next = this.#chunks.next()).done; length += next.value.length) {
      parts.push(next.value);
    }
    this.#bytes = Buffer.concat(parts);
    this.#offset = 0;
    return length;
  }
}
