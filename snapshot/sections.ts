/**
 * A file of opaque sections. Each checksum continues the one before, and a last one closes the file, so a section
 * that is changed, moved, missing or taken from another file is noticed. docs/formats.md has the layout.
 */
import { crc32 } from "node:zlib";

export interface FileFormat {
  /** For messages. */
  readonly name: string;
  /** Eight ASCII characters. */
  readonly magic: string;
  readonly version: number;
}

const MAX_SECTION_BYTES = 1024 * 1024 * 1024;
const MAGIC_BYTES = 8;
const WORD_BYTES = 4;
/** Magic, version, index and their checksum. Later formats keep this layout, so that this release can name their version. */
const PREAMBLE_BYTES = MAGIC_BYTES + WORD_BYTES + 8 + WORD_BYTES;
/** Marks the end of the file, in place of another section's length. */
const END = 0xffffffff;

export class DamagedFileError extends Error {}
export class UnknownVersionError extends Error {}

export class SectionEncoder {
  readonly preamble = Buffer.alloc(PREAMBLE_BYTES);
  #checksum = 0;

  /** `index` is that of the last log entry which the file's contents include. */
  constructor(format: FileFormat, index: number) {
    this.preamble.write(format.magic, "latin1");
    this.preamble.writeUInt32BE(format.version, MAGIC_BYTES);
    this.preamble.writeBigUInt64BE(BigInt(index), MAGIC_BYTES + WORD_BYTES);
    this.#seal(this.preamble);
  }

  /** The result lies in `room` if it fits. */
  section(bytes: Buffer, room?: Buffer): Buffer {
    if (bytes.length > MAX_SECTION_BYTES) throw new Error(`a section is over the limit of ${MAX_SECTION_BYTES} bytes`);
    return this.#frame(bytes.length, bytes, room);
  }

  end(): Buffer {
    return this.#frame(END, Buffer.alloc(0));
  }

  #frame(length: number, bytes: Buffer, room?: Buffer): Buffer {
    const frameBytes = WORD_BYTES + bytes.length + WORD_BYTES;
    const frame = room && frameBytes <= room.length ? room.subarray(0, frameBytes) : Buffer.allocUnsafe(frameBytes);
    frame.writeUInt32BE(length);
    frame.set(bytes, WORD_BYTES);
    return this.#seal(frame);
  }

  #seal(frame: Buffer): Buffer {
    this.#checksum = crc32(frame.subarray(0, -WORD_BYTES), this.#checksum);
    frame.writeUInt32BE(this.#checksum, frame.length - WORD_BYTES);
    return frame;
  }
}

interface SectionSource {
  readonly format: FileFormat;
  /** What messages call the file. */
  readonly path: string;
  /** The index that the file must state, if one is known. */
  readonly index?: number;
}

/** Takes a file's bytes in pieces of any size, and gives back each section once it has been checked. */
export class SectionDecoder {
  readonly #source: SectionSource;
  #expecting: "preamble" | "length" | "section" | "end" | "nothing" = "preamble";
  #neededBytes = PREAMBLE_BYTES;
  #pieces: Buffer[] = [];
  #heldBytes = 0;
  #offset = 0;
  #checksum = 0;
  #index = 0;

  constructor(source: SectionSource) {
    this.#source = source;
  }

  /** The log index in the preamble. It is known once the first section has been decoded. */
  get index(): number {
    return this.#index;
  }

  *push(bytes: Buffer): Generator<Buffer> {
    for (let at = 0; at < bytes.length;) {
      if (this.#expecting === "nothing") throw this.#damaged("it goes on after its end");
      const piece = bytes.subarray(at, at + this.#neededBytes - this.#heldBytes);
      at += piece.length;
      this.#pieces.push(piece);
      this.#heldBytes += piece.length;
      if (this.#heldBytes < this.#neededBytes) return;

      const whole = this.#pieces.length === 1 ? piece : Buffer.concat(this.#pieces);
      this.#pieces = [];
      this.#heldBytes = 0;
      const section = this.#take(whole);
      this.#offset += whole.length;
      if (section !== undefined) yield section;
    }
  }

  /** Checks the bytes as `push` does, but returns no sections. For a caller that stores the file as it is. */
  check(bytes: Buffer): void {
    Array.from(this.push(bytes));
  }

  /** Throws unless the file was whole. */
  finish(): void {
    if (this.#expecting !== "nothing") throw this.#damaged(`it is cut short at byte ${this.#offset + this.#heldBytes}`);
  }

  #take(bytes: Buffer): Buffer | undefined {
    if (this.#expecting === "length") {
      const length = bytes.readUInt32BE();
      if (length !== END && length > MAX_SECTION_BYTES) throw this.#damaged(`wrong length at byte ${this.#offset}`);
      this.#checksum = crc32(bytes, this.#checksum);
      this.#expecting = length === END ? "end" : "section";
      this.#neededBytes = (length === END ? 0 : length) + WORD_BYTES;
      return undefined;
    }
    const taken = this.#expecting;
    const contents = taken === "preamble" ? this.#checkedPreamble(bytes) : this.#checked(bytes);
    this.#expecting = taken === "end" ? "nothing" : "length";
    this.#neededBytes = WORD_BYTES;
    return taken === "section" ? contents : undefined;
  }

  #checked(bytes: Buffer): Buffer {
    const contents = bytes.subarray(0, -WORD_BYTES);
    if (contents.length > 0) this.#checksum = crc32(contents, this.#checksum);
    if (this.#checksum === bytes.readUInt32BE(contents.length)) return contents;
    throw this.#damaged(`wrong checksum for the part at byte ${this.#offset}`);
  }

  #checkedPreamble(bytes: Buffer): Buffer {
    const { format, path, index } = this.#source;
    if (bytes.toString("latin1", 0, MAGIC_BYTES) !== format.magic) {
      throw new DamagedFileError(`${path} is damaged, or is not a Keeper ${format.name}`);
    }
    const contents = this.#checked(bytes);
    const version = contents.readUInt32BE(MAGIC_BYTES);
    if (version !== format.version) {
      throw new UnknownVersionError(
        `${path} has ${format.name} format version ${version}, and this Keeper reads only version ${format.version}. ` +
          "Run the release that wrote it, or a later one.",
      );
    }
    this.#index = Number(contents.readBigUInt64BE(MAGIC_BYTES + WORD_BYTES));
    if (index !== undefined && index !== this.#index) throw this.#damaged(`it holds the state at index ${this.#index}`);
    return contents;
  }

  #damaged(reason: string): Error {
    return new DamagedFileError(`${this.#source.path} is damaged: ${reason}`);
  }
}
