/** Frames as gRPC puts them on an HTTP/2 stream: a flag for compression, a length, and the bytes. */
import { decodeFrame, encodeFrame, type Frame } from "./frame.js";

const PREFIX_BYTES = 5;

export function encodeMessage(frame: Frame): Buffer {
  const bytes = encodeFrame(frame, PREFIX_BYTES);
  bytes[0] = 0;
  bytes.writeUInt32BE(bytes.length - PREFIX_BYTES, 1);
  return bytes;
}

/** Throws at a malformed message. Memory follows the bytes received, never the length that is claimed. */
export class MessageReader {
  readonly #maxFrameBytes: number;
  #pieces: Buffer[] = [];
  #heldBytes = 0;
  #wantedBytes = PREFIX_BYTES;

  constructor(maxFrameBytes: number) {
    this.#maxFrameBytes = maxFrameBytes;
  }

  push(chunk: Buffer): Frame[] {
    const frames: Frame[] = [];
    this.#pieces.push(chunk);
    this.#heldBytes += chunk.length;
    if (this.#heldBytes < this.#wantedBytes) return frames;
    const bytes = this.#pieces.length === 1 ? chunk : Buffer.concat(this.#pieces, this.#heldBytes);
    let start = 0;
    for (;;) {
      this.#heldBytes = bytes.length - start;
      this.#wantedBytes = PREFIX_BYTES + (this.#heldBytes < PREFIX_BYTES ? 0 : this.#lengthAt(bytes, start));
      if (this.#heldBytes < this.#wantedBytes) break;
      frames.push(decodeFrame(bytes.subarray(start + PREFIX_BYTES, (start += this.#wantedBytes))));
    }
    this.#pieces = this.#heldBytes === 0 ? [] : [bytes.subarray(start)];
    return frames;
  }

  #lengthAt(bytes: Buffer, start: number): number {
    if (bytes[start] !== 0) throw new Error("a frame is compressed");
    const length = bytes.readUInt32BE(start + 1);
    if (length > this.#maxFrameBytes) throw new Error(`a frame of ${length} bytes exceeds ${this.#maxFrameBytes}`);
    return length;
  }
}
