import { DecodeError, intAt } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";

const PREFIX_BYTES = 4;
/** A longer frame needs room reserved for all of it before it is gathered. */
const LARGE_FRAME_BYTES = 64 * 1024;
const NOTHING = Buffer.alloc(0);

/** A connection's input, from its arrival until it is a frame. `FrameSplitter` describes the members. */
export interface Frames {
  readonly reservedBytes: number;
  readonly waitingBytes: number;
  readonly unfinishedBytes: number;
  push(chunk: Buffer): void;
  next(minBytes: number, maxBytes: number): boolean;
}

/**
 * Cuts a byte stream into length-prefixed frames. A frame that lies within one chunk is not copied. A large one is
 * reserved for in whole, or many half-received frames could fill the memory with none able to finish.
 */
export class FrameSplitter implements Frames {
  /** After `next` has returned true, the frame's payload is `bytes[start, end)`. Those bytes never change. */
  bytes: Buffer = NOTHING;
  start = 0;
  end = 0;
  /** How much of the frame's end was dropped. */
  skippedBytes = 0;
  /** The frame's OpenTelemetry trace, if its client has named one. */
  traceId: string | undefined = undefined;

  readonly #chunks: Buffer[] = [];
  #chunkBytes = 0;
  #offset = 0;
  #partial: Writer | undefined;
  #reservedBytes = 0;
  /** Of the frame that is being gathered, once its length is known. */
  #keptBytes = 0;
  #bytesToSkip = 0;
  readonly #reserve: (bytes: number) => boolean;
  readonly #skips: (length: number) => boolean;

  /**
   * While `reserve` says no, `next` finds nothing, and asks again at each call. If `skips` says yes to a frame that is
   * too long or has to be gathered, only its first `minBytes` are kept.
   */
  constructor(reserve: (bytes: number) => boolean = () => true, skips: (length: number) => boolean = () => false) {
    this.#reserve = reserve;
    this.#skips = skips;
  }

  /** For the large frame that is being gathered. */
  get reservedBytes(): number {
    return this.#reservedBytes;
  }

  /** The bytes that `next` has not looked at. */
  get waitingBytes(): number {
    return this.#chunkBytes - this.#offset;
  }

  /** How much has arrived of a frame that is not yet whole. */
  get unfinishedBytes(): number {
    return this.#partial?.length ?? 0;
  }

  push(chunk: Buffer): void {
    if (chunk.length > 0) this.#chunks.push(chunk);
    this.#chunkBytes += chunk.length;
  }

  /** Throws a DecodeError at a length outside the bounds. */
  next(minBytes: number, maxBytes: number): boolean {
    while (this.#chunks.length > 0) {
      const chunk = this.#chunks[0];
      const start = this.#offset + PREFIX_BYTES;
      if (this.#partial === undefined && start <= chunk.length) {
        const length = intAt(chunk, this.#offset);
        if (length >= minBytes && length <= maxBytes && start + length <= chunk.length) {
          this.#consumeTo(start + length);
          return this.#found(chunk, start, start + length, 0);
        }
      }
      if (!this.#hasRoom()) break;
      if (this.#gather(chunk, minBytes, maxBytes)) return true;
    }
    this.bytes = NOTHING;
    return false;
  }

  /** The next byte between two frames, if it has come. */
  protected takeByte(): number | undefined {
    const byte = this.#chunks.at(0)?.[this.#offset];
    if (byte !== undefined) this.#consumeTo(this.#offset + 1);
    return byte;
  }

  #hasRoom(): boolean {
    const partial = this.#partial;
    const length = this.#keptBytes;
    if (partial?.length !== PREFIX_BYTES || this.#reservedBytes > 0 || length <= LARGE_FRAME_BYTES) return true;
    if (!this.#reserve(length)) return false;
    this.#reservedBytes = length;
    partial.length = partial.reserve(length);
    return true;
  }

  #gather(chunk: Buffer, minBytes: number, maxBytes: number): boolean {
    const partial = (this.#partial ??= new Writer());
    const hadPrefix = partial.length >= PREFIX_BYTES;
    const missingBytes = PREFIX_BYTES + this.#keptBytes - partial.length;
    const end = Math.min(chunk.length, this.#offset + (missingBytes || this.#bytesToSkip));
    if (missingBytes > 0) partial.raw(chunk, this.#offset, end);
    else this.#bytesToSkip -= end - this.#offset;
    this.#consumeTo(end);
    if (!hadPrefix && partial.length === PREFIX_BYTES) this.#begin(intAt(partial.bytes, 0), minBytes, maxBytes);
    if (partial.length < PREFIX_BYTES + this.#keptBytes || this.#bytesToSkip > 0) return false;
    const skippedBytes = intAt(partial.bytes, 0) - this.#keptBytes;
    this.#partial = undefined;
    this.#reservedBytes = this.#keptBytes = 0;
    return this.#found(partial.bytes, PREFIX_BYTES, partial.length, skippedBytes);
  }

  #begin(length: number, minBytes: number, maxBytes: number): void {
    if (length < minBytes) throw new DecodeError(`a frame of length ${length} cannot hold a request`);
    this.#keptBytes = length > minBytes && this.#skips(length) ? minBytes : length;
    this.#bytesToSkip = length - this.#keptBytes;
    if (this.#bytesToSkip === 0 && length > maxBytes) throw new DecodeError(describeExcess(length, maxBytes));
  }

  #consumeTo(offset: number): void {
    this.#offset = offset;
    if (offset < this.#chunks[0].length) return;
    this.#chunks.shift();
    this.#chunkBytes -= offset;
    this.#offset = 0;
  }

  #found(bytes: Buffer, start: number, end: number, skippedBytes: number): true {
    this.skippedBytes = skippedBytes;
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    return true;
  }
}

export function describeExcess(length: number, maxBytes: number): string {
  return `a request of ${length} bytes exceeds max_request_size (${maxBytes})`;
}
