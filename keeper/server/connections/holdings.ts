import type { Budgets } from "../budgets/budgets.js";
import type { Account, Holder } from "../budgets/byte-budget.js";

/** A request that is coming in makes progress with each this many bytes, so that a trickle counts as a stall. */
const PROGRESS_BYTES = 64 * 1024;

/** What one connection holds of the server's budgets, and whether its client is getting on with it. */
export class Holdings {
  readonly #budgets: Budgets;
  readonly #replies: Account;
  readonly #requests: Account;
  readonly #input: Account;
  #released = false;
  #receivedBytes = 0;
  #sendingStalledMs = 0;

  constructor(budgets: Budgets, holder: Holder) {
    this.#budgets = budgets;
    this.#replies = budgets.replies.open(holder);
    this.#requests = budgets.requests.open(holder);
    this.#input = budgets.input.open(holder);
  }

  admitReply(bytes: number): boolean {
    return !this.#released && this.#budgets.replies.admit(this.#replies, bytes);
  }

  admitRequest(bytes: number): boolean {
    return !this.#released && this.#budgets.requests.admit(this.#requests, bytes);
  }

  holdReplies(bytes: number): void {
    if (!this.#released) this.#budgets.replies.hold(this.#replies, bytes);
  }

  holdRequests(requestBytes: number, inputBytes: number): void {
    if (this.#released) return;
    this.#budgets.requests.hold(this.#requests, requestBytes);
    this.#budgets.input.hold(this.#input, inputBytes);
  }

  onReceived(bytes: number): void {
    this.#receivedBytes += bytes;
    if (this.#receivedBytes < PROGRESS_BYTES) return;
    this.#receivedBytes = 0;
    this.#sendingStalledMs = 0;
  }

  /** The client has taken some of its replies. */
  onTaken(): void {
    this.#replies.stalledMs = 0;
  }

  /** `owesReading` and `owesSending` say whether the server has been waiting for the client to do so. */
  pass(elapsedMs: number, owesReading: boolean, owesSending: boolean): void {
    this.#replies.stalledMs = owesReading ? this.#replies.stalledMs + elapsedMs : 0;
    this.#sendingStalledMs = owesSending ? this.#sendingStalledMs + elapsedMs : 0;
    // Requests stay in the queue, too, while their client does not read.
    this.#requests.stalledMs = Math.max(this.#sendingStalledMs, this.#replies.stalledMs);
  }

  release(): void {
    this.#released = true;
    this.#budgets.replies.close(this.#replies);
    this.#budgets.requests.close(this.#requests);
    this.#budgets.input.close(this.#input);
  }
}
