import type { Runtime } from "../../../raft/ports.js";
import { MAX_UNPACKED_BYTES, packBlock } from "../../protocol/compression/block.js";
import { intAt } from "../../protocol/reader.js";
import type { Identity } from "../../state/contract.js";
import { MIN_BLOCK_COST_BYTES } from "./compressed-frames.js";
import type { ClientSocket } from "./socket.js";

const TURN_BYTES = 2 ** 20;

/**
 * Sends frames in compressed blocks, apart from the first, which answers the handshake. No block holds bytes of two frames:
 * ClickHouse waits on its socket after each frame, and would not see a second one that it has already unpacked.
 */
export class CompressedSocket implements ClientSocket {
  readonly remote: string;
  readonly identities: readonly Identity[];
  readonly #socket: ClientSocket;
  readonly #runtime: Runtime;
  readonly #onDrain: () => void;
  /** Writes that are not yet packed to their end. A frame may span them, but its length prefix does not. */
  readonly #backlog: Buffer[] = [];
  #backlogBytes = 0;
  #offset = 0;
  #frameBytesLeft = 0;
  #isPastHandshake = false;
  #ending = false;

  constructor(socket: ClientSocket, runtime: Runtime, onDrain: () => void) {
    this.remote = socket.remote;
    this.identities = socket.identities;
    this.#socket = socket;
    this.#runtime = runtime;
    this.#onDrain = onDrain;
  }

  get unsentBytes(): number {
    return this.#backlogBytes + this.#socket.unsentBytes;
  }

  write(bytes: Buffer): void {
    if (bytes.length === 0) return;
    this.#backlogBytes += bytes.length;
    if (this.#backlog.push(bytes) === 1) this.#packSome();
  }

  pause(): void {
    this.#socket.pause();
  }

  resume(): void {
    this.#socket.resume();
  }

  end(): void {
    this.#ending = true;
    if (this.#backlog.length === 0) this.#socket.end();
  }

  destroy(): void {
    this.#backlog.length = this.#backlogBytes = 0;
    this.#socket.destroy();
  }

  #packSome(): void {
    const blocks: Buffer[] = [];
    for (let workBytes = 0; workBytes < TURN_BYTES && this.#backlog.length > 0;) {
      const piece = this.#takePiece();
      workBytes += Math.max(piece.length, MIN_BLOCK_COST_BYTES);
      blocks.push(this.#isPastHandshake ? packBlock(piece) : piece);
      this.#isPastHandshake = true;
    }
    this.#socket.write(blocks.length === 1 ? blocks[0] : Buffer.concat(blocks));
    if (this.#backlog.length > 0) this.#runtime.endOfTurn(this.#goOn);
  }

  readonly #goOn = (): void => {
    if (this.#backlog.length === 0) return;
    this.#packSome();
    if (this.#backlog.length > 0) return;
    if (this.#ending) this.#socket.end();
    // Packed, it may be too little for the socket itself to report its draining.
    else this.#onDrain();
  };

  #takePiece(): Buffer {
    const bytes = this.#backlog[0];
    const start = this.#offset;
    this.#frameBytesLeft ||= 4 + intAt(bytes, start);
    const piece = bytes.subarray(start, start + Math.min(this.#frameBytesLeft, MAX_UNPACKED_BYTES));
    this.#frameBytesLeft -= piece.length;
    this.#offset += piece.length;
    if (this.#offset === bytes.length) {
      this.#backlog.shift();
      this.#backlogBytes -= bytes.length;
      this.#offset = 0;
    }
    return piece;
  }
}
