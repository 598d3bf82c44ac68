import { isDeepStrictEqual } from "node:util";
import type { Logger } from "../../../raft/ports.js";
import { findTlsFaults, type TlsSettings } from "./trial.js";

/** A certificate that is not valid yet becomes so with no change to its file. */
const RETRY_MS = 5000;

/** Puts changed TLS settings to use only if they work no worse than those in use. */
export class TlsRenewal {
  readonly #log: Logger;
  readonly #onRenewed: (settings: TlsSettings) => void;
  #inUse: TlsSettings;
  #offered: TlsSettings;

  /** Faults of the first settings are only logged: there are none to fall back on, and a renewal can mend them. */
  constructor({ clientTls, peerTls }: TlsSettings, log: Logger, onRenewed: (settings: TlsSettings) => void) {
    this.#inUse = this.#offered = { clientTls, peerTls };
    this.#log = log;
    this.#onRenewed = onRenewed;
    void findTlsFaults(this.#inUse).then((faults) => faults.forEach((fault) => log.error(fault)));
  }

  get inUse(): TlsSettings {
    return this.#inUse;
  }

  offer({ clientTls, peerTls }: TlsSettings): void {
    const settings = { clientTls, peerTls };
    if (isDeepStrictEqual(settings, this.#offered)) return;
    this.#offered = settings;
    void this.#try(settings, undefined);
  }

  async #try(settings: TlsSettings, logged: string | undefined): Promise<void> {
    const [faults, faultsInUse] = await Promise.all([findTlsFaults(settings), findTlsFaults(this.#inUse)]);
    if (settings !== this.#offered) return;
    const fault = faults.find((found) => !faultsInUse.includes(found));
    if (fault === undefined) {
      this.#inUse = settings;
      for (const remaining of faults) this.#log.error(remaining);
      return this.#onRenewed(settings);
    }
    if (fault !== logged) this.#log.error(`The changed TLS settings are ignored, and the old ones stay. ${fault}`);
    setTimeout(() => void this.#try(settings, fault), RETRY_MS).unref();
  }
}
