/**
 * Moves frames straight to and from the HTTP/2 stream under a gRPC call. The bytes are the same, and the library still
 * opens, watches and ends the call. Its own way leads each message through streams, filters and promises, which costs
 * an eighth of a lone write's time.
 */
import { Duplex, type Readable, type Writable } from "node:stream";
import type { Frame } from "./frame.js";
import { encodeMessage, MessageReader } from "./grpc-message.js";
import type { FrameChannel } from "./lane-stream.js";

const MAX_LAYERS = 16;

/** A gRPC stream of frames, seen from either end. */
type Call = Readable & Writable;

/** The names by which the layers of a call hold the next. */
interface Layer {
  readonly call?: Layer;
  readonly nextCall?: Layer;
  readonly child?: Layer;
  /** One for each attempt, and retries are off. */
  readonly underlyingCalls?: readonly Layer[];
  readonly http2Stream?: unknown;
  readonly stream?: unknown;
}

/** The library does not promise these names. Without them all works as before, only slower, and a test says so. */
export function streamUnder(call: Call): Duplex | undefined {
  let layer = call as Layer | undefined;
  for (let depth = 0; layer !== undefined && depth < MAX_LAYERS; depth++) {
    const stream = layer.http2Stream ?? layer.stream;
    if (stream instanceof Duplex) return stream;
    layer = layer.call ?? layer.nextCall ?? layer.child ?? layer.underlyingCalls?.[0];
  }
  return undefined;
}

function libraryChannel(call: Call): FrameChannel {
  return {
    listen: (onFrame) => void call.on("data", onFrame),
    write: (frame, done) => void (call.writable && call.write(frame, done)),
    end: () => void (call.writable && call.end()),
  };
}

/** Nearly all frames go from caller to callee, so only that direction takes the shortcut. */
export function callerChannel(call: Call): FrameChannel {
  const channel = libraryChannel(call);
  const stream = streamUnder(call);
  if (stream === undefined) return channel;
  return {
    ...channel,
    write(frame, done): void {
      if (!stream.writable) return;
      // Node's HTTP/2 can crash if a stream is used inside the callback of its own write.
      stream.write(encodeMessage(frame), () => process.nextTick(done));
    },
  };
}

/** For a call from which nothing has been read yet. After `refuse`, no further frame is passed on. */
export function calleeChannel(call: Call, maxFrameBytes: number, refuse: (reason: string) => void): FrameChannel {
  const channel = libraryChannel(call);
  const stream = streamUnder(call);
  if (stream?.listenerCount("data") !== 1) return channel;
  return {
    ...channel,
    listen(onFrame): void {
      const reader = new MessageReader(maxFrameBytes);
      const onData = (chunk: Buffer): void => {
        let frames: Frame[];
        try {
          frames = reader.push(chunk);
        } catch (error) {
          stream.off("data", onData);
          return refuse((error as Error).message);
        }
        for (const frame of frames) onFrame(frame);
      };
      stream.removeAllListeners("data").on("data", onData);
      // The call still has to be read, to start the flow and to report its end.
      call.resume();
    },
  };
}
