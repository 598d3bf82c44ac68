import { DecodeError, intAt, Reader } from "../protocol/reader.js";

const LENGTH_BYTES = 4;
/**
 * Larger than any real reply. Four letters such as `HTTP`, read as a length, are larger still, so a wrong port is
 * noticed.
 */
const MAX_REPLY_BYTES = 1024 * 1024 * 1024;

/** Cuts a stream into length-prefixed frames. A frame that spans chunks is copied once, when it is whole. */
export class FrameSplitter {
  readonly #onFrame: (frame: Reader) => void;
  readonly #frame = new Reader();
  #held: Buffer[] = [];
  #heldBytes = 0;
  #neededBytes = LENGTH_BYTES;

  constructor(onFrame: (frame: Reader) => void) {
    this.#onFrame = onFrame;
  }

  push(chunk: Buffer): void {
    this.#held.push(chunk);
    this.#heldBytes += chunk.length;
    if (this.#heldBytes < this.#neededBytes) return;
    const bytes = this.#held.length === 1 ? chunk : Buffer.concat(this.#held, this.#heldBytes);
    let at = 0;
    for (;;) {
      this.#neededBytes = LENGTH_BYTES;
      if (bytes.length - at < LENGTH_BYTES) break;
      const length = intAt(bytes, at);
      if (length < 0 || length > MAX_REPLY_BYTES) throw new DecodeError(`a frame cannot be ${length} bytes long`);
      this.#neededBytes += length;
      if (bytes.length - at < this.#neededBytes) break;
      this.#onFrame(this.#frame.reset(bytes, at + LENGTH_BYTES, at + this.#neededBytes));
      at += this.#neededBytes;
    }
    this.#heldBytes = bytes.length - at;
    this.#held = this.#heldBytes === 0 ? [] : [bytes.subarray(at)];
  }
}
