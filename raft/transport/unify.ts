import type { Socket } from "node:net";

/** Begins a TLS handshake, and neither HTTP/2, a four-letter command nor the length of any ZooKeeper request. */
const TLS_HANDSHAKE = 0x16;

/** Calls back once the first byte has come, which stays unread. The socket's owner sets the deadline. */
export function detectTls(socket: Socket, onKnown: (isTls: boolean) => void): void {
  // A port that is half-open would otherwise keep a connection that has ended without a byte.
  const onEnd = (): void => void socket.destroy();
  socket.once("end", onEnd).once("data", (chunk: Buffer) => {
    socket.off("end", onEnd).pause().unshift(chunk);
    onKnown(chunk[0] === TLS_HANDSHAKE);
  });
}
