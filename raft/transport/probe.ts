import type { X509Certificate } from "node:crypto";
import { connect, type Socket } from "node:net";
import type { Target } from "./grpc.js";
import { certificateOf, reasonOf, secureOutgoing } from "./tls.js";

const CONNECT_TIMEOUT_MS = 1000;
const ANSWER_TIMEOUT_MS = 5000;
/** What every HTTP/2 client says first. A server answers with its settings. */
const HTTP2_PREFACE = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";

/**
 * Resolves once the target has sent a byte on a connection of our own, which is then closed. The result is the
 * certificate that it showed.
 *
 * gRPC cannot call off a connection that waits for a silent host or a frozen process. Each attempt would leave two
 * descriptors behind, so gRPC is given only an address that has just answered.
 */
export function probe({ ip, port, tls }: Target, signal: AbortSignal): Promise<X509Certificate | undefined> {
  return new Promise((resolve, reject) => {
    const sockets: Socket[] = [];
    const finish = (failure?: string, certificate?: X509Certificate): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", onAbort);
      for (const socket of sockets) socket.destroy();
      if (failure === undefined) resolve(certificate);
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
      stream
        .once("data", () => finish(undefined, certificateOf(stream)))
        .on("end", () => finish("it closes the connection"));
      stream.write(HTTP2_PREFACE);
    });
    sockets.push(socket);
    socket.on("error", ({ code, message }: NodeJS.ErrnoException) => {
      finish(code === "ECONNREFUSED" ? "nothing listens there" : message);
    });
  });
}
