/** Limits on the requests whose bodies or replies can be large. */
import type { EventEmitter } from "node:events";
import type { ServerResponse } from "node:http";
import { type Reply, textReply, TIMEOUT_MS } from "./reply.js";

/** Undefined if they come to more than `limit` bytes. */
export async function collect(pieces: AsyncIterable<string | Buffer>, limit: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const piece of pieces) {
    const chunk = typeof piece === "string" ? Buffer.from(piece) : piece;
    if ((bytes += chunk.length) > limit) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

function firstClose(...emitters: EventEmitter[]): Promise<void> {
  return new Promise((resolve) => {
    const onClose = (): void => {
      for (const emitter of emitters) emitter.off("close", onClose);
      resolve();
    };
    for (const emitter of emitters) emitter.on("close", onClose);
  });
}

/**
 * Lets a few requests hold memory at a time: from their start until the reply has gone out. The others wait, with
 * their bodies unread. The limits on connections bound how many those are.
 */
export class Gate {
  #free: number;
  readonly #waiting: (() => void)[] = [];

  constructor(places: number) {
    this.#free = places;
  }

  async pass(response: ServerResponse, work: () => Promise<Reply>): Promise<Reply> {
    const { socket } = response.req;
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    // The connection is not idle while the server works for it.
    socket.setTimeout(0);
    try {
      return socket.destroyed ? textReply(503, "The connection has closed.") : await work();
    } finally {
      socket.setTimeout(TIMEOUT_MS);
      // A response that waits behind another on its connection is not told when the connection closes.
      if (socket.destroyed) this.#leave();
      else void firstClose(response, socket).then(() => this.#leave());
    }
  }

  #leave(): void {
    const next = this.#waiting.shift();
    if (next) next();
    else this.#free++;
  }
}
