import type { ReplicaSettings } from "../../config/replica-settings.js";
import type { Allowances } from "./allowances.js";
import { ByteBudget } from "./byte-budget.js";
import { HeapBudget, type HeapHost } from "./heap-budget.js";

/** A connection that holds others up is closed after this share of `operation_timeout_ms` without progress. */
const PATIENCE_SHARE = 0.25;
/** A reply's header and a Stat, beside the value. */
const REPLY_EXTRA_BYTES = 1024;
/** A request up to this size is taken in however short memory is: it may be a read. */
const ALWAYS_RECEIVED_BYTES = 16 * 2 ** 20;

export interface BudgetHost extends HeapHost {
  readonly settings: ReplicaSettings;
}

/** The largest reply that a read may have. However short memory is, what could be written can be read. */
export function maxReplyBytes(
  settings: Pick<ReplicaSettings, "maxRequestBytes" | "maxQueuedReplyBytes">,
  allowances: Allowances,
): number {
  const affordable = Math.max(allowances.replyBytes, settings.maxRequestBytes + REPLY_EXTRA_BYTES);
  return Math.min(settings.maxQueuedReplyBytes, affordable);
}

/** All that the clients of one server draw on, held to the lower of the settings and what memory allows. */
export class Budgets {
  readonly replies: ByteBudget;
  readonly requests: ByteBudget;
  readonly input: ByteBudget;
  readonly heap: HeapBudget;
  readonly #host: BudgetHost;

  constructor(host: BudgetHost) {
    const { runtime } = host;
    this.#host = host;
    this.replies = new ByteBudget(runtime, "the unread replies");
    this.requests = new ByteBudget(runtime, "the unfinished requests");
    this.input = new ByteBudget(runtime, "the waiting bytes");
    this.heap = new HeapBudget(host);
    this.#setLimits();
  }

  get maxReplyBytes(): number {
    return maxReplyBytes(this.#host.settings, this.#host.allowances);
  }

  get bufferBytes(): number {
    return this.replies.heldBytes + this.requests.heldBytes + this.input.heldBytes;
  }

  /** Whether a request of this size is worth gathering, which takes memory even if it is then refused. */
  admitsFrame(bytes: number): boolean {
    return bytes <= ALWAYS_RECEIVED_BYTES || this.admitsWrite(bytes);
  }

  /** Whether the memory has room for the copies that a write of this size goes through. */
  admitsWrite(bytes: number): boolean {
    const { allowances, logger } = this.#host;
    if (bytes <= allowances.writeBytes) return true;
    logger.warn(`Refusing a write of ${bytes} bytes: the memory that is left allows ${allowances.writeBytes}`);
    return false;
  }

  tick(nowMs: number): void {
    const { operationTimeoutMs } = this.#host.settings;
    this.#setLimits();
    this.replies.closeStalled(PATIENCE_SHARE * operationTimeoutMs);
    this.requests.closeStalled(PATIENCE_SHARE * operationTimeoutMs);
    this.heap.releaseOlderThan(nowMs - operationTimeoutMs);
  }

  /** Half of each allowance is kept for the last one admitted, which may be of any size, and for what cannot wait. */
  #setLimits(): void {
    const { settings, allowances } = this.#host;
    const { replies, requests, input } = this;
    replies.limitBytes = Math.min(settings.maxQueuedReplyBytes, allowances.replyBytes / 2);
    replies.hardLimitBytes = Math.max(allowances.replyBytes, replies.limitBytes + maxReplyBytes(settings, allowances));
    requests.limitBytes = Math.min(settings.maxQueuedWriteBytes, allowances.requestBytes / 2);
    input.hardLimitBytes = allowances.inputBytes;
  }
}
