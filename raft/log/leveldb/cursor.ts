/** A file does not hold what LevelDB wrote. The message continues a sentence that begins with the file's name. */
export class Unsound extends Error {}

/** Seven bytes of seven bits: far above any size or count, and every such number is exact in a double. */
const VARINT_LIMIT = 2 ** 49;

/** Reads the integers and strings that LevelDB's files are made of. */
export class Cursor {
  readonly #bytes: Buffer;
  readonly #end: number;
  offset: number;

  constructor(bytes: Buffer, start = 0, end = bytes.length) {
    this.#bytes = bytes;
    this.offset = start;
    this.#end = end;
  }

  get atEnd(): boolean {
    return this.offset >= this.#end;
  }

  /** Returns where the skipped bytes start. */
  skip(count: number): number {
    if (this.offset + count > this.#end) throw new Unsound(`has a malformed record near byte ${this.offset}`);
    this.offset += count;
    return this.offset - count;
  }

  unsigned(byteCount: number): number {
    return this.#bytes.readUIntLE(this.skip(byteCount), byteCount);
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; scale < VARINT_LIMIT; scale *= 128) {
      const byte = this.#bytes[this.skip(1)];
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new Unsound(`has a malformed number near byte ${this.offset}`);
  }

  sized(): Buffer {
    return this.#bytes.subarray(this.skip(this.varint()), this.offset);
  }
}
