import { BLOCK_HEADER_BYTES, blockLength, unpackBlock } from "../../protocol/compression/block.js";
import { Writer } from "../../protocol/writer.js";
import type { Frames } from "./frames.js";

/** A block can unpack to 255 times its size, so what a socket delivers in a turn does not bound the work. */
const TURN_BYTES = 4 * 2 ** 20;
/** Thousands of connections must not each keep the room that their largest block took. */
const IDLE_CAPACITY_BYTES = 2048;
/** A block costs this much however small it is, and so must count for it. */
export const MIN_BLOCK_COST_BYTES = 1024;

/**
 * The frames of a compressed connection. A block is unpacked only when the one before it has been used up, so input that
 * must wait stays packed.
 */
export class CompressedFrames implements Frames {
  readonly #frames: Frames;
  readonly #proceedLater: () => void;
  readonly #chunks: Buffer[] = [];
  #chunkBytes = 0;
  /** What has come so far of the next block. */
  #block = new Writer();
  #workBytes = 0;

  /** `proceedLater` must have `next` called again in a later turn. */
  constructor(frames: Frames, proceedLater: () => void) {
    this.#frames = frames;
    this.#proceedLater = proceedLater;
  }

  get reservedBytes(): number {
    const { reservedBytes } = this.#frames;
    return reservedBytes && reservedBytes + this.#block.length;
  }

  get waitingBytes(): number {
    return this.#frames.waitingBytes + this.#chunkBytes;
  }

  get unfinishedBytes(): number {
    return this.#frames.unfinishedBytes + this.#block.length;
  }

  push(chunk: Buffer): void {
    if (chunk.length > 0) this.#chunks.push(chunk);
    this.#chunkBytes += chunk.length;
  }

  next(minBytes: number, maxBytes: number): boolean {
    const frames = this.#frames;
    while (!frames.next(minBytes, maxBytes)) {
      // If it has left some input, it waits for room.
      if (frames.waitingBytes > 0 || this.#chunkBytes === 0) return false;
      if (this.#workBytes >= TURN_BYTES) {
        this.#workBytes = 0;
        this.#proceedLater();
        return false;
      }
      if (!this.#gather(BLOCK_HEADER_BYTES) || !this.#gather(blockLength(this.#block.bytes))) return false;
      const bytes = unpackBlock(this.#block.take());
      if (this.#block.bytes.length > IDLE_CAPACITY_BYTES) this.#block = new Writer();
      this.#workBytes += Math.max(bytes.length, MIN_BLOCK_COST_BYTES);
      frames.push(bytes);
    }
    return true;
  }

  /** Returns whether the block has got to this length. */
  #gather(length: number): boolean {
    while (this.#block.length < length && this.#chunkBytes > 0) {
      const chunk = this.#chunks[0];
      const count = Math.min(chunk.length, length - this.#block.length);
      this.#block.raw(chunk, 0, count);
      this.#chunkBytes -= count;
      if (count < chunk.length) this.#chunks[0] = chunk.subarray(count);
      else this.#chunks.shift();
    }
    return this.#block.length >= length;
  }
}
