import { existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Logger } from "../../../raft/ports.js";

const MARK_FILE = "force-recovery.done";

/**
 * A force recovery asked for at the start, by flag or by setting. Either is easily left in place, and would then roll
 * the cluster back to this server's data whenever it starts before the others. So the request counts once: an empty file
 * marks it as spent, until a start without the request.
 */
export class RecoveryRequest {
  readonly #path: string;
  readonly #log: Logger;
  #isOpen: boolean;

  constructor(folder: string, requested: boolean, log: Logger) {
    this.#path = join(folder, MARK_FILE);
    this.#log = log;
    const spent = requested && existsSync(this.#path);
    this.#isOpen = requested && !spent;
    if (!requested) rmSync(this.#path, { force: true });
    if (!spent) return;
    log.warn(
      "Ignoring the request for a force recovery, since this server has served under it before. Remove " +
        `--force-recovery or <force_recovery>. To recover again, send rcvr, or delete ${this.#path} and restart`,
    );
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /**
   * Marks the request as spent. Called once the server serves, when the recovery has either finished or was not needed.
   */
  settle(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    try {
      writeFileSync(this.#path, "", { flush: true });
    } catch (error) {
      this.#log.error(`Remove the request for a force recovery before the next start: ${(error as Error).message}`);
    }
  }
}
