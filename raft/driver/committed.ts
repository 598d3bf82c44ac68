import { Forming } from "../core/membership.js";
import type { CommittedLog, Entry, HistoryId } from "../types.js";
import type { Host } from "./host.js";
import type { LogAccess } from "./log-access.js";

export class Committed implements CommittedLog {
  held = { index: Infinity, maxBytes: 0 };

  readonly #host: Host;
  readonly #logAccess: LogAccess;

  constructor(host: Host, logAccess: LogAccess) {
    this.#host = host;
    this.#logAccess = logAccess;
  }

  get history(): HistoryId | undefined {
    const { hard, durable, log, membership } = this.#host.node;
    const hasFormed = membership?.forming === Forming.No && log.appliedIndex > 0;
    return hasFormed && durable.historyIsSynced && hard.history.cluster !== 0 ? hard.history : undefined;
  }

  get firstIndex(): number {
    return this.#host.node.log.outline.baseIndex + 1;
  }

  get lastIndex(): number {
    const { appliedIndex, syncedIndex } = this.#host.node.log;
    return Math.min(appliedIndex, syncedIndex);
  }

  async read(first: number, last = Infinity): Promise<Entry[]> {
    if (this.#host.isStopped() || first < this.firstIndex || first > this.lastIndex) return [];
    return this.#logAccess.read(first, Math.min(last, this.lastIndex));
  }

  hold(index: number, maxBytes: number): void {
    this.held = { index, maxBytes };
  }
}
