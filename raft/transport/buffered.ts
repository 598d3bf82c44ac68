import type { Socket } from "node:net";
import { Duplex } from "node:stream";

/**
 * The socket as a stream whose writes finish at once, until `maxBytes` wait in it.
 *
 * Node's HTTP/2 stops reading while one of its writes is unfinished. On a slow link that lasts as long as the data
 * takes, and the other end would seem to have fallen silent.
 */
export function buffered(socket: Socket, maxBytes: number): Duplex {
  const stream = new Duplex({
    read: () => void socket.resume(),
    writev(chunks, done): void {
      socket.cork();
      for (const { chunk } of chunks) socket.write(chunk as Buffer);
      socket.uncork();
      if (socket.writableLength > maxBytes) socket.once("drain", done);
      else done();
    },
    final: (done) => void socket.end(done),
    destroy(error, done): void {
      socket.destroy();
      done(error);
    },
  });
  socket.on("data", (chunk) => stream.push(chunk) || socket.pause());
  socket.on("end", () => stream.push(null)).on("close", () => stream.destroy());
  return stream;
}
