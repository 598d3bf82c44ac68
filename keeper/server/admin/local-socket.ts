import { Duplex } from "node:stream";
import type { Identity } from "../../state/contract.js";
import type { Clients } from "../connections/clients.js";
import type { SocketEvents } from "../connections/socket.js";

/**
 * A connection to this server from within its process. It has only these identities, not even an address, and takes the
 * path of any client's, so every ACL, limit and budget applies. It fails once `byteLimit` bytes have passed in both directions.
 */
export function openLocalSocket(clients: Clients, byteLimit = Infinity, identities: readonly Identity[] = []): Duplex {
  let passed = 0;
  let unsent = 0;
  let paused = false;
  let resumeWriter: (() => void) | undefined;
  const admits = (bytes: Buffer): boolean => {
    if ((passed += bytes.length) > byteLimit) stream.destroy(new Error(`more than ${byteLimit} bytes were exchanged`));
    return !stream.destroyed;
  };
  // Each side hears of the other in a turn of its own, as over a real socket.
  const stream: Duplex = new Duplex({
    read: () => undefined,
    write(chunk: Buffer, _, done): void {
      if (!admits(chunk)) return;
      setImmediate(() => {
        if (!stream.destroyed) events.onData(chunk);
        if (paused) resumeWriter = done;
        else done();
      });
    },
  });
  const events: SocketEvents = clients.accept({
    remote: "local",
    identities,
    isOwn: true,
    get unsentBytes(): number {
      return unsent;
    },
    write(bytes): void {
      if (!admits(bytes)) return;
      unsent += bytes.length;
      setImmediate(() => {
        if (stream.destroyed) return;
        stream.push(bytes);
        if ((unsent -= bytes.length) === 0) events.onDrain();
      });
    },
    pause: () => void (paused = true),
    resume(): void {
      paused = false;
      if (resumeWriter) setImmediate(resumeWriter);
      resumeWriter = undefined;
    },
    end: () => void setImmediate(() => setImmediate(() => stream.destroy())),
    destroy: () => void stream.destroy(),
  });
  return stream.once("close", () => events.onClose());
}
