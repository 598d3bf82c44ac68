import { connect, type Socket } from "node:net";
import type { Target } from "./grpc.js";
import { reasonOf, secureOutgoing } from "./tls.js";

const CONNECT_TIMEOUT_MS = 1000;
const ANSWER_TIMEOUT_MS = 5000;
/** What every HTTP/2 client says first. A server answers with its settings. */
const HTTP2_PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/**
 * Resolves once the target has sent a byte on a connection of our own, which is then closed.
 *
 * gRPC cannot call off a connection that waits for a silent host or a frozen process. Each attempt would leave two
 * descriptors behind, so gRPC is given only an address that has just answered.
 */
export function probe({ ip, port, tls }: Target, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const sockets: Socket[] = [];
    const finish = (failure?: string): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", onAbort);
      for (const socket of sockets) socket.destroy();
      if (failure === undefined) resolve();
      else reject(new Error(failure));
    };
    const onAbort = (): void => finish("the attempt was called off");
    const onTimeout = (): void => finish(`${ip} does not answer`);
    let timer = setTimeout(onTimeout, CONNECT_TIMEOUT_MS);
    signal.addEventListener("abort", onAbort);

    const socket = connect({ host: ip, port, noDelay: true }, () => {
      clearTimeout(timer);
      timer = setTimeout(onTimeout, ANSWER_TIMEOUT_MS);
      const stream = tls ? secureOutgoing(socket, tls) : socket;
      sockets.push(stream);
      stream.on("error", (error) => finish(`TLS failed: ${reasonOf(error)}`));
      stream.on("data", () => finish()).on("end", () => finish("it closes the connection"));
      stream.write(HTTP2_PREFACE);
    });
    sockets.push(socket);
    socket.on("error", ({ code, message }: NodeJS.ErrnoException) => {
      finish(code === "ECONNREFUSED" ? "nothing listens there" : message);
    });
  });
}
