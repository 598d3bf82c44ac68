import { type Address, type Client, fourLetter, hasCode } from "../../client/index.js";
import type { ConnectOptions, WatchEvent } from "../../client/index.js";
import { readFeatures } from "../../client/features.js";
import { Roaming } from "../../client/roaming.js";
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
  readonly #roaming: Roaming;
  #connecting: Promise<Client> | undefined;

  constructor(servers: readonly Address[], options: Omit<ConnectOptions, "port">, log: Log) {
    this.#servers = servers;
    this.#options = options;
    this.#roaming = new Roaming(servers, { ...options, onEvent: (event) => this.onEvent?.(event) });
    this.#log = log;
  }

  /** After a lost connection it resumes the session. It never repeats a request. */
  async client(): Promise<Client> {
    const { client } = this.#roaming;
    if (client && !client.closeReason) return client;
    this.#connecting ??= this.#open().finally(() => (this.#connecting = undefined));
    return this.#connecting;
  }

  async fourLetter(word: string): Promise<string> {
    const options = { tls: this.#options.tls, timeoutMs: this.#options.operationTimeoutMs };
    const { host, port } = this.#roaming.client?.address ?? this.#servers[0];
    return fourLetter(host, port, word, options);
  }

  async close(): Promise<void> {
    await this.#connecting?.catch(() => undefined);
    await this.#roaming.client?.close();
  }

  async #open(): Promise<Client> {
    try {
      const client = await this.#roaming.connect();
      // As its first request, this gives the connection ClickHouse Keeper's rules for paths.
      await readFeatures(client);
      const { host, port } = client.address;
      this.#log("debug", `Session ${sessionName(client.session)} on ${formatAddress(host, port)}`);
      return client;
    } catch (error) {
      if (!hasCode(error, ErrorCode.SessionExpired)) throw error;
      this.#log("warning", "The session has expired; starting a new one");
      this.#roaming.client = undefined;
      return this.#open();
    }
  }
}
