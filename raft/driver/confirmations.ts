import type { History } from "../core/history.js";
import { type Confirm, type ConfirmReply, STRANGERS_QUESTION } from "../core/messages.js";
import type { LeaderView } from "../core/view.js";
import type { ServerId } from "../types.js";
import { type Host, messageOf } from "./host.js";

const MAX_HELD_NOTES = 10_000;
const MAX_WAITING_READS = 100_000;
const NO_NOTE = Buffer.alloc(0);

interface Pending {
  readonly note: Buffer;
  /** The history whose state the note describes. A leader of another would misjudge it. */
  readonly history: History;
  readonly done: (answer: Buffer) => void;
  /** Cleared once it has been called. */
  answered: ((answer: Buffer) => void) | undefined;
  askedAtMs: number;
  reply?: ConfirmReply & { readonly history: History };
}

/** Both ends of ReadIndex: this server's questions and, when it leads, the answers to everyone's. */
export class Confirmations {
  readonly #host: Host;
  readonly #pending = new Map<number, Pending>();
  #lastId = 0;
  /** Notes that a new leader cannot answer until it has applied an entry of its own. */
  #held: { from: ServerId; confirm: Confirm }[] = [];
  /** Answers that wait for the quorum to confirm `#leader`, by the id of their read. */
  readonly #unconfirmed = new Map<number, { to: ServerId; reply: ConfirmReply }>();
  /**
   * The servers of other histories that wait for an answer. They ask at every heartbeat, and each read sends one, so a
   * read for each question would go round without end.
   */
  readonly #strangers = new Set<ServerId>();
  #leader: LeaderView | undefined;

  constructor(host: Host) {
    this.#host = host;
  }

  get holdsNotes(): boolean {
    return this.#held.length > 0;
  }

  add(note: Buffer, done: (answer: Buffer) => void, answered?: (answer: Buffer) => void): void {
    // The application's state changes history before the disk does.
    const { history } = this.#host.node.durable.synced;
    this.#pending.set(++this.#lastId, { note, history, done, answered, askedAtMs: -Infinity });
  }

  askAgain(): void {
    for (const pending of this.#pending.values()) pending.askedAtMs = -Infinity;
  }

  onConfirm(from: ServerId, confirm: Confirm): void {
    if (this.#held.length < MAX_HELD_NOTES) this.#held.push({ from, confirm });
  }

  onReply(reply: ConfirmReply): void {
    const { run, hard } = this.#host.node;
    const pending = this.#pending.get(reply.id);
    if (pending && reply.run === run) pending.reply ??= { ...reply, history: hard.history };
  }

  /** The core has confirmed a read. */
  onRead(id: number, index: number): void {
    const { to, reply } = this.#unconfirmed.get(id)!;
    this.#unconfirmed.delete(id);
    this.#strangers.delete(to);
    if (to === this.#host.node.id) this.onReply({ ...reply, index });
    else this.#host.step({ kind: "send", to, lane: "control", message: { ...reply, index } });
  }

  /** Sends questions and has the leader take up those that it holds. */
  flush(): void {
    const { node, core, settings } = this.#host;
    const { id: ownId, leaderId, run } = node;
    for (const [id, pending] of this.#pending) {
      // An index of a history that this server has left says nothing about the one it is in.
      if (pending.reply && pending.reply.history !== node.hard.history) pending.reply = undefined;
      if (pending.reply || leaderId === undefined) continue;
      if (this.#host.runtime.monotonicMs() - pending.askedAtMs < settings.heartbeatIntervalMs) continue;
      pending.askedAtMs = this.#host.runtime.monotonicMs();
      const note = pending.history === node.hard.history ? pending.note : NO_NOTE;
      const confirm: Confirm = { kind: "confirm", run, id, note };
      if (leaderId === ownId) this.onConfirm(ownId, confirm);
      else this.#host.step({ kind: "send", to: leaderId, lane: "control", message: confirm });
    }
    if (core.leader !== this.#leader) {
      this.#unconfirmed.clear();
      this.#strangers.clear();
    }
    this.#leader = core.leader;
    if (!this.holdsNotes || core.leader?.hasApplied === false) return;
    for (const { from, confirm } of this.#held.splice(0)) this.#answer(from, confirm);
  }

  /** Tells the callers that have an answer, and those whose index has been applied. */
  release(): void {
    const { log, hard } = this.#host.node;
    for (const [id, pending] of this.#pending) {
      const { reply, done, answered } = pending;
      if (reply?.history !== hard.history || this.#host.isStopped()) continue;
      pending.answered = undefined;
      answered?.(reply.answer);
      if (reply.index > log.appliedIndex || this.#host.isStopped()) continue;
      this.#pending.delete(id);
      done(reply.answer);
    }
  }

  #answer(from: ServerId, { run, id, note }: Confirm): void {
    const { core, application } = this.#host;
    if (!core.leader || this.#unconfirmed.size >= MAX_WAITING_READS) return;
    if (id === STRANGERS_QUESTION && this.#strangers.has(from)) return;
    let answer: Buffer;
    try {
      answer = application.answerNote(from, note);
    } catch (error) {
      return this.#host.warnSeldom(`note ${from}`, `Dropped a note from server ${from}: ${messageOf(error)}`);
    }
    if (id === STRANGERS_QUESTION) this.#strangers.add(from);
    this.#unconfirmed.set(++this.#lastId, { to: from, reply: { kind: "confirmReply", run, id, index: 0, answer } });
    this.#host.step({ kind: "read", id: this.#lastId });
  }
}
