import type { Logger, Runtime, Timer } from "../../../raft/ports.js";
import type { RaftStatus } from "../../../raft/types.js";

/** Shorter interruptions, such as an election, are not logged. */
const OUTAGE_MS = 5000;

/** Tells the operator when this server begins to serve, and why it does not. */
export class ServiceLog {
  readonly #runtime: Pick<Runtime, "after">;
  readonly #log: Logger;
  #status: RaftStatus | undefined;
  #saidServing = false;
  #outageTimer: Timer | undefined;
  readonly #startupTimer: Timer;

  constructor(runtime: Pick<Runtime, "after">, log: Logger, startupTimeoutMs: number) {
    this.#runtime = runtime;
    this.#log = log;
    this.#startupTimer = runtime.after(startupTimeoutMs, () => {
      this.#warn(`Not serving yet, ${startupTimeoutMs} ms after the start`);
    });
  }

  onStatus(status: RaftStatus): void {
    this.#status = status;
    if (!status.serving) {
      this.#outageTimer ??= this.#runtime.after(OUTAGE_MS, () => this.#warn("Not serving"));
      return;
    }
    this.stop();
    if (!this.#saidServing) this.#log.info(`Serving, as ${status.role}`);
    this.#saidServing = true;
  }

  stop(): void {
    this.#startupTimer.cancel();
    this.#outageTimer?.cancel();
    this.#outageTimer = undefined;
  }

  #warn(what: string): void {
    this.#saidServing = false;
    this.#log.warn(`${what}: ${this.#status ? obstacle(this.#status) : "it is still reading its files"}`);
  }
}

function obstacle({ id, members, recovering, leaderId, diskHangs }: RaftStatus): string {
  if (diskHangs) return "a write to its log has been hanging for seconds. Check the disk";
  if (recovering) return "a force recovery is under way";
  if (!members.some((member) => member.id === id)) return "this server is not a member of the cluster";
  if (leaderId !== undefined) return `server ${leaderId} leads, but has no quorum or has not yet caught this one up`;
  const voters = members.filter((member) => member.voter).map((member) => member.id);
  return `no leader is in touch. Electing one takes a majority of the servers ${voters.join(", ")}, with their data`;
}
