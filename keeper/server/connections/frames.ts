import { DecodeError, intAt } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";

const PREFIX_BYTES = 4;
/** A longer frame needs room reserved for all of it before it is gathered. */
const LARGE_FRAME_BYTES = 64 * 1024;
const NOTHING = Buffer.alloc(0);

/**
 * Cuts a byte stream into length-prefixed frames. A frame that lies within one chunk is not copied. A large one is
 * reserved for in whole, or many half-received frames could fill the memory with none able to finish.
 */
export class FrameSplitter {
  /** After `next` has returned true, the frame's payload is `bytes[start, end)`. Those bytes never change. */
  bytes: Buffer = NOTHING;
  start = 0;
  end = 0;

  readonly #chunks: Buffer[] = [];
  #chunkBytes = 0;
  #offset = 0;
  #partial: Writer | undefined;
  #reservedBytes = 0;
  readonly #reserve: (bytes: number) => boolean;

  /** While `reserve` says no, `next` finds nothing, and asks again at each call. */
  constructor(reserve: (bytes: number) => boolean = () => true) {
    this.#reserve = reserve;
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
        const end = start + checkedLength(chunk, this.#offset, minBytes, maxBytes);
        if (end <= chunk.length) {
          this.#consumeTo(end);
          return this.#found(chunk, start, end);
        }
      }
      if (!this.#hasRoom(minBytes, maxBytes)) break;
      if (this.#gather(chunk, minBytes, maxBytes)) return true;
    }
    this.bytes = NOTHING;
    return false;
  }

  #hasRoom(minBytes: number, maxBytes: number): boolean {
    const partial = this.#partial;
    if (partial?.length !== PREFIX_BYTES || this.#reservedBytes > 0) return true;
    const length = checkedLength(partial.bytes, 0, minBytes, maxBytes);
    if (length <= LARGE_FRAME_BYTES) return true;
    if (!this.#reserve(length)) return false;
    this.#reservedBytes = length;
    partial.length = partial.reserve(length);
    return true;
  }

  #gather(chunk: Buffer, minBytes: number, maxBytes: number): boolean {
    const partial = (this.#partial ??= new Writer());
    const wanted = (): number =>
      PREFIX_BYTES + (partial.length < PREFIX_BYTES ? 0 : checkedLength(partial.bytes, 0, minBytes, maxBytes));
    const end = Math.min(chunk.length, this.#offset + wanted() - partial.length);
    partial.raw(chunk, this.#offset, end);
    this.#consumeTo(end);
    if (partial.length < wanted()) return false;
    this.#partial = undefined;
    this.#reservedBytes = 0;
    return this.#found(partial.bytes, PREFIX_BYTES, partial.length);
  }

  #consumeTo(offset: number): void {
    this.#offset = offset;
    if (offset < this.#chunks[0].length) return;
    this.#chunks.shift();
    this.#chunkBytes -= offset;
    this.#offset = 0;
  }

  #found(bytes: Buffer, start: number, end: number): true {
    this.bytes = bytes;
    this.start = start;
    this.end = end;
    return true;
  }
}

function checkedLength(bytes: Buffer, at: number, minBytes: number, maxBytes: number): number {
  const length = intAt(bytes, at);
  if (length < minBytes) throw new DecodeError(`a frame of length ${length} cannot hold a request`);
  if (length > maxBytes) throw new DecodeError(`a request of ${length} bytes exceeds max_request_size (${maxBytes})`);
  return length;
}
