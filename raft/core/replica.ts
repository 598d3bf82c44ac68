import type { Lane, Logger, RaftMetrics, Runtime } from "../ports.js";
import type { Member, RaftSettings, ServerId } from "../types.js";
import type { HardState } from "./hard-state.js";
import { Ledger, type Recovered } from "./ledger.js";
import type { LogOutline } from "./log-outline.js";
import { isPair } from "./membership.js";
import type { Message } from "./messages.js";

/** All that the core is given. It can read the time and draw numbers, but can neither wait nor do IO. */
export interface CoreOptions {
  readonly id: ServerId;
  readonly members: readonly Member[];
  readonly settings: RaftSettings;
  readonly runtime: Pick<Runtime, "monotonicMs" | "wallMs" | "random" | "randomBytes">;
  readonly logger: Logger;
  readonly metrics: RaftMetrics;
}

export interface Parcel {
  readonly to: ServerId;
  readonly lane: Lane;
  readonly messages: Message[];
}

const REPEAT_WARNING_MS = 10_000;
const MAX_WARNING_TOPICS = 256;

/** What the parts of the core share, whatever the server's role. */
export class Replica {
  readonly id: ServerId;
  readonly settings: RaftSettings;
  readonly runtime: CoreOptions["runtime"];
  readonly logger: Logger;
  readonly metrics: RaftMetrics;
  readonly ledger: Ledger;
  readonly connected = new Set<ServerId>();
  /** Drawn anew whenever the log may have been lost: at each start, and on joining another lineage. */
  boot: number;
  configured: readonly Member[];
  target: readonly Member[] | undefined;
  leaderId: ServerId | undefined;
  appliedIndex: number;
  needsSnapshot = false;
  retired = false;
  #outbox: Parcel[] = [];
  readonly #warnedAtMs = new Map<string, number>();

  constructor(options: CoreOptions, recovered: Recovered) {
    this.id = options.id;
    this.settings = options.settings;
    this.runtime = options.runtime;
    this.logger = options.logger;
    this.metrics = options.metrics;
    this.configured = options.members;
    this.ledger = new Ledger(recovered);
    this.appliedIndex = recovered.snapshotIndex;
    this.boot = this.drawId();
  }

  get nowMs(): number {
    return this.runtime.monotonicMs();
  }

  get hard(): HardState {
    return this.ledger.hard;
  }

  get log(): LogOutline {
    return this.ledger.outline;
  }

  /** The file's list stands in until the log has one. */
  get members(): readonly Member[] {
    return this.ledger.memberships.latest?.members ?? this.configured;
  }

  /** Whether this server is sure that nothing is committed without both of two voters. */
  get isInPair(): boolean {
    if (!isPair(this.members)) return false;
    const { memberships, commitIndex } = this.ledger;
    if (memberships.latestIndex <= commitIndex) return true;
    // Until its removal is committed, a third voter and our partner can go on without us.
    const before = memberships.at(memberships.latestIndex - 1)?.members ?? [];
    return before.filter((member) => member.voter).length <= 2;
  }

  drawId(): number {
    return this.runtime.randomBytes(6).readUIntBE(0, 6) || 1;
  }

  /** Control messages to one peer share an envelope, since each envelope costs far more than its bytes. */
  send(to: ServerId, message: Message, lane: Lane = "control"): void {
    const parcel = lane === "control" && this.#outbox.find((parcel) => parcel.to === to && parcel.lane === lane);
    if (parcel) parcel.messages.push(message);
    else this.#outbox.push({ to, lane, messages: [message] });
  }

  takeParcels(): Parcel[] {
    const parcels = this.#outbox;
    this.#outbox = [];
    return parcels;
  }

  /** For a state that lasts: says so at once, and then now and again. */
  warnSeldom(topic: string, message: string): void {
    if (this.nowMs < (this.#warnedAtMs.get(topic) ?? -Infinity) + REPEAT_WARNING_MS) return;
    if (this.#warnedAtMs.size >= MAX_WARNING_TOPICS) this.#warnedAtMs.clear();
    this.#warnedAtMs.set(topic, this.nowMs);
    this.logger.warn(message);
  }
}
