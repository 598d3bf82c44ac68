import { DecodeError } from "../../protocol/reader.js";
import { FrameSplitter } from "./frames.js";

/** The trace id, the parent span, the W3C tracestate and the flags. */
const CONTEXT_LINES = 4;
const MAX_CONTEXT_BYTES = 8192;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const NEWLINE = 0x0a;

/**
 * The frames of a client that passes on its OpenTelemetry context. Each is followed by a byte that its length does not
 * count and, unless that is 0, by lines of text.
 */
export class TracedFrames extends FrameSplitter {
  /** What comes next. In all but the first, the frame has been found and is being held back. */
  #awaits: "frame" | "mark" | "context" = "frame";
  #firstLine = "";
  #lines = 0;
  #contextBytes = 0;

  /** A client that withholds the end must not hold memory that no budget knows of. */
  override get reservedBytes(): number {
    return this.#awaits === "frame" ? super.reservedBytes : this.end - this.start;
  }

  override next(minBytes: number, maxBytes: number): boolean {
    if (this.#awaits === "frame") {
      if (!super.next(minBytes, maxBytes)) return false;
      this.#awaits = "mark";
      this.traceId = undefined;
    }
    for (let byte; (byte = this.takeByte()) !== undefined;) {
      if (!this.#isLast(byte)) continue;
      this.#awaits = "frame";
      return true;
    }
    return false;
  }

  #isLast(byte: number): boolean {
    if (this.#awaits === "mark") {
      this.#awaits = "context";
      this.#firstLine = "";
      this.#lines = this.#contextBytes = 0;
      return byte === 0;
    }
    if (++this.#contextBytes > MAX_CONTEXT_BYTES) {
      throw new DecodeError(`a tracing context is longer than ${MAX_CONTEXT_BYTES} bytes`);
    }
    if (byte === NEWLINE) this.#lines++;
    else if (this.#lines === 0) this.#firstLine += String.fromCharCode(byte);
    if (this.#lines < CONTEXT_LINES) return false;
    if (!UUID.test(this.#firstLine)) throw new DecodeError("a tracing context does not begin with a trace id");
    this.traceId = this.#firstLine.replaceAll("-", "").toLowerCase();
    return true;
  }
}
