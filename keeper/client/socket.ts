import { once } from "node:events";
import { formatAddress } from "../platform/net/address.js";
import { Writer } from "../protocol/writer.js";
import net from "node:net";
import tls from "node:tls";

export interface Address {
  readonly host: string;
  readonly port: number;
}

export interface SocketOptions {
  /** Given this, the connection is encrypted. */
  readonly tls?: tls.ConnectionOptions;
}

export interface FourLetterOptions extends SocketOptions {
  readonly timeoutMs?: number;
  /** For a command that takes one. */
  readonly argument?: string;
}

const FOUR_LETTER_TIMEOUT_MS = 10_000;

/** What is written before the socket has connected is sent afterwards. */
export function openSocket({ host, port }: Address, options: SocketOptions): net.Socket {
  const socket = options.tls ? tls.connect({ ...options.tls, host, port }) : net.connect({ host, port });
  return socket.setNoDelay(true);
}

export function describeSocketError(error: NodeJS.ErrnoException & { reason?: string }): string {
  if (error.code === "ECONNREFUSED") return "connection refused";
  // OpenSSL's own message is a line of codes and source paths; an error over several addresses has none.
  return error.reason ?? (error.message || String(error.code));
}

/** Sends a four-letter command and returns all that the server says before it hangs up. */
export async function fourLetter(
  host: string,
  port: number,
  word: string,
  { timeoutMs = FOUR_LETTER_TIMEOUT_MS, argument, ...options }: FourLetterOptions = {},
): Promise<string> {
  const request = argument === undefined ? word : new Writer().raw(Buffer.from(word)).string(argument).take();
  const socket = openSocket({ host, port }, options);
  const chunks: Buffer[] = [];
  socket.setTimeout(timeoutMs, () => socket.destroy(new Error(`no answer within ${timeoutMs} ms`)));
  socket.on("data", (chunk: Buffer) => chunks.push(chunk)).write(request);
  try {
    await once(socket, "end");
  } catch (cause) {
    throw new Error(`${word} to ${formatAddress(host, port)}: ${describeSocketError(cause as Error)}`, { cause });
  } finally {
    socket.destroy();
  }
  return Buffer.concat(chunks).toString();
}
