import { ErrorCode } from "../protocol/codes.js";
import { DEFAULT_CONNECT_TIMEOUT_MS } from "./connection.js";
import { hasCode, RequestError } from "./errors.js";
import { type Address, type Client, connect, type ConnectOptions } from "./index.js";

/** Takes one session from server to server. */
export class Roaming {
  /** The latest connection, which may have ended. */
  client: Client | undefined;
  readonly #servers: readonly Address[];
  readonly #options: Omit<ConnectOptions, "port">;
  #next = 0;

  constructor(servers: readonly Address[], options: Omit<ConnectOptions, "port">) {
    this.#servers = servers;
    this.#options = options;
  }

  /**
   * Tries each server once, and the one that was lost last. Rejects with SessionExpired if the session is gone, and
   * otherwise with the code of a refused login or with ConnectionLoss.
   */
  async connect(signal?: AbortSignal): Promise<Client> {
    const previous = this.client && { session: this.client.session, lastZxid: this.client.lastZxid };
    // A server that hangs must leave the others time to save the session.
    const share = (previous?.session.timeoutMs ?? Infinity) / Math.max(4, this.#servers.length);
    const connectTimeoutMs = Math.min(this.#options.connectTimeoutMs ?? DEFAULT_CONNECT_TIMEOUT_MS, Math.ceil(share));
    const failures: Error[] = [];
    while (failures.length < this.#servers.length) {
      signal?.throwIfAborted();
      const server = this.#servers[this.#next++ % this.#servers.length];
      try {
        const client = await connect({ ...this.#options, ...server, ...previous, connectTimeoutMs, signal });
        if (!previous || client.session.id === previous.session.id) return (this.client = client);
        await client.close();
        throw new RequestError(ErrorCode.SessionExpired, "the server opened a new session in its place");
      } catch (error) {
        if (previous && hasCode(error, ErrorCode.SessionExpired)) throw error;
        failures.push(error as Error);
      }
    }
    const refusal = failures.find((error) => hasCode(error, ErrorCode.AuthFailed, ErrorCode.AuthenticationRequired));
    const error = new RequestError(refusal ? ErrorCode.AuthFailed : ErrorCode.ConnectionLoss);
    throw Object.assign(error, { message: `Cannot connect. ${failures.map(({ message }) => message).join("; ")}` });
  }
}
