import { type Address, type Client, connect, fourLetter, hasCode } from "../../client/index.js";
import type { ConnectOptions, WatchEvent } from "../../client/index.js";
import { onFirstServer } from "../../client/servers.js";
import { formatAddress } from "../../platform/net/address.js";
import { ErrorCode } from "../../protocol/codes.js";
import { sessionName } from "../../server/sessions/session-name.js";
import type { Log } from "./log.js";

/** The shell's way to the servers. It connects when a session is first needed, so four-letter commands work without a quorum. */
export class Link {
  onEvent: ((event: WatchEvent) => void) | undefined;
  readonly #servers: readonly Address[];
  readonly #options: Omit<ConnectOptions, "port">;
  readonly #log: Log;
  #client: Client | undefined;
  #connecting: Promise<Client> | undefined;

  constructor(servers: readonly Address[], options: Omit<ConnectOptions, "port">, log: Log) {
    this.#servers = servers;
    this.#options = { ...options, onEvent: (event) => this.onEvent?.(event) };
    this.#log = log;
  }

  /** After a lost connection it resumes the session. It never repeats a request. */
  async client(): Promise<Client> {
    if (this.#client && !this.#client.closeReason) return this.#client;
    this.#connecting ??= onFirstServer(this.#servers, (server) => this.#open(server)).finally(
      () => (this.#connecting = undefined),
    );
    return this.#connecting;
  }

  async fourLetter(word: string): Promise<string> {
    const options = { tls: this.#options.tls, timeoutMs: this.#options.operationTimeoutMs };
    const { host, port } = this.#client?.address ?? this.#servers[0];
    return fourLetter(host, port, word, options);
  }

  async close(): Promise<void> {
    await this.#connecting?.catch(() => undefined);
    await this.#client?.close();
  }

  async #open(server: Address): Promise<Client> {
    const previous = this.#client && { session: this.#client.session, lastZxid: this.#client.lastZxid };
    try {
      this.#client = await connect({ ...this.#options, ...server, ...previous });
    } catch (error) {
      if (!previous || !hasCode(error, ErrorCode.SessionExpired)) throw error;
      this.#log("warning", "The session has expired; starting a new one");
      this.#client = undefined;
      return this.#open(server);
    }
    this.#log("debug", `Session ${sessionName(this.#client.session)} on ${formatAddress(server.host, server.port)}`);
    return this.#client;
  }
}
