import type { Lineage } from "../core/lineage.js";
import type { Confirm, ConfirmReply } from "../core/messages.js";
import type { ServerId } from "../types.js";
import { type Host, messageOf } from "./host.js";

const MAX_HELD_NOTES = 10_000;
const NO_NOTE = Buffer.alloc(0);

interface Pending {
  readonly note: Buffer;
  /** The history whose state the note describes. A leader of another would misjudge it. */
  readonly lineage: Lineage;
  readonly done: (answer: Buffer) => void;
  /** Cleared once it has been called. */
  answered: ((answer: Buffer) => void) | undefined;
  askedAtMs: number;
  reply?: ConfirmReply & { readonly lineage: Lineage };
}

/** Both ends of ReadIndex: this server's questions and, when it leads, the answers to everyone's. */
export class Confirmations {
  readonly #host: Host;
  readonly #pending = new Map<number, Pending>();
  #lastId = 0;
  /** Notes that a new leader cannot answer until it has applied an entry of its own. */
  #held: { from: ServerId; confirm: Confirm }[] = [];

  constructor(host: Host) {
    this.#host = host;
  }

  get holdsNotes(): boolean {
    return this.#held.length > 0;
  }

  add(note: Buffer, done: (answer: Buffer) => void, answered?: (answer: Buffer) => void): void {
    const { lineage } = this.#host.replica.hard;
    this.#pending.set(++this.#lastId, { note, lineage, done, answered, askedAtMs: -Infinity });
  }

  askAgain(): void {
    for (const pending of this.#pending.values()) pending.askedAtMs = -Infinity;
  }

  onConfirm(from: ServerId, confirm: Confirm): void {
    if (this.#held.length < MAX_HELD_NOTES) this.#held.push({ from, confirm });
  }

  onReply(reply: ConfirmReply): void {
    const { boot, hard } = this.#host.replica;
    const pending = this.#pending.get(reply.id);
    if (pending && reply.boot === boot) pending.reply ??= { ...reply, lineage: hard.lineage };
  }

  /** Sends questions and has the leader take up those that it holds. */
  flush(): void {
    const { replica, core, settings } = this.#host;
    const { id: ownId, leaderId, boot } = replica;
    for (const [id, pending] of this.#pending) {
      // An index of a lineage that this server has left says nothing about the one it is in.
      if (pending.reply && pending.reply.lineage !== replica.hard.lineage) pending.reply = undefined;
      if (pending.reply || leaderId === undefined) continue;
      if (replica.nowMs - pending.askedAtMs < settings.heartbeatIntervalMs) continue;
      pending.askedAtMs = replica.nowMs;
      const note = pending.lineage === replica.hard.lineage ? pending.note : NO_NOTE;
      const confirm: Confirm = { kind: "confirm", boot, id, note };
      if (leaderId === ownId) this.onConfirm(ownId, confirm);
      else replica.send(leaderId, confirm);
    }
    if (!this.holdsNotes || core.leader?.hasApplied === false) return;
    for (const { from, confirm } of this.#held.splice(0)) this.#answer(from, confirm);
  }

  /** Tells the callers that have an answer, and those whose index has been applied. */
  release(): void {
    const { appliedIndex } = this.#host.replica;
    for (const [id, pending] of this.#pending) {
      const { reply, done, answered } = pending;
      if (!reply || this.#host.isStopped()) continue;
      pending.answered = undefined;
      answered?.(reply.answer);
      if (reply.index > appliedIndex || this.#host.isStopped()) continue;
      this.#pending.delete(id);
      done(reply.answer);
    }
  }

  #answer(from: ServerId, { boot, id, note }: Confirm): void {
    const { replica, core, application } = this.#host;
    if (!core.leader) return;
    let answer: Buffer;
    try {
      answer = application.answerNote(from, note);
    } catch (error) {
      return replica.warnSeldom(`note ${from}`, `Dropped a note from server ${from}: ${messageOf(error)}`);
    }
    core.leader.read(from, (index) => {
      const reply: ConfirmReply = { kind: "confirmReply", boot, id, index, answer };
      if (from === replica.id) this.onReply(reply);
      else replica.send(from, reply);
    });
  }
}
