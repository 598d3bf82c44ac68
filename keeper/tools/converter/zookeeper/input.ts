import { DecodeError, Reader } from "../../../protocol/reader.js";
import { adler32 } from "./adler32.js";

export const MAX_RECORD_BYTES = 128 * 1024 * 1024;

/** The bytes end before the record does. */
export class CutShortError extends Error {}

/** Reads records from a stream, holding little more than the current one. */
export class Input {
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #reader = new Reader();
  /** The count and the checksum of the bytes that have been read and dropped from the buffer. */
  #dropped: number;
  #droppedChecksum = 1;

  constructor(chunks: AsyncIterable<Buffer>, position = 0) {
    this.#dropped = position;
    this.#chunks = chunks[Symbol.asyncIterator]();
  }

  get position(): number {
    return this.#dropped + this.#reader.offset;
  }

  /** The Adler-32 of all that has been read. */
  get checksum(): number {
    return adler32(this.#reader.bytes.subarray(0, this.#reader.offset), this.#droppedChecksum);
  }

  /** `decode` runs again when it has run out of bytes, so it must have no effects. */
  async read<Value>(decode: (reader: Reader) => Value): Promise<Value> {
    const reader = this.#reader;
    for (;;) {
      const start = reader.offset;
      try {
        return decode(reader);
      } catch (error) {
        if (!(error instanceof DecodeError)) throw error;
        reader.offset = start;
      }
      const had = reader.remaining;
      if (had >= MAX_RECORD_BYTES) throw new DecodeError(`the record at byte ${this.position} is over 128 MiB long`);
      if ((await this.peek(Math.min(had * 2 + 1, MAX_RECORD_BYTES))).length === had) throw new CutShortError();
    }
  }

  /** The next `count` bytes, or all that are left. They stay unread. */
  async peek(count: number): Promise<Buffer> {
    const reader = this.#reader;
    if (reader.remaining < count) {
      const parts = [reader.bytes.subarray(reader.offset)];
      for (let length = reader.remaining; length < count;) {
        const next = await this.#chunks.next();
        if (next.done) break;
        parts.push(next.value);
        length += next.value.length;
      }
      this.#droppedChecksum = this.checksum;
      this.#dropped = this.position;
      const bytes = Buffer.concat(parts);
      reader.reset(bytes, 0, bytes.length);
    }
    return reader.bytes.subarray(reader.offset, reader.offset + count);
  }

  /** Steps over bytes that `peek` has returned. */
  skip(count: number): void {
    this.#reader.skip(count);
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }
}
