import { randomInt } from "node:crypto";
import { FormatError } from "../../../../raft/codec/binary.js";
import type { Logger } from "../../../../raft/ports.js";
import type { Contact, SideChannel } from "../../../../raft/transport/index.js";
import type { ServerId } from "../../../../raft/types.js";
import { type Answer, type Message, messageFormat, type Question } from "./messages.js";

/** Of this server's questions that wait for an answer, and likewise of others' that it is working on. */
export const MAX_OPEN_QUESTIONS = 1024;

export type NoAnswer = "noStream" | "previousRelease" | "silent";

/** Questions to other servers and answers to theirs. Nothing is sent again: whoever gets no answer says so. */
export class PeerQuestions {
  /** Replaced once the server has a replica. */
  answer: (question: Question) => Promise<Answer> = () => Promise.resolve({ kind: "starting" });

  readonly #channel: SideChannel;
  readonly #logger: Logger;
  readonly #waiting = new Map<number, { readonly peer: ServerId; finish(answer: Answer): void }>();
  /** Random, so that a late answer to this server's last run is not taken for a new one. */
  #lastNumber = randomInt(2 ** 32);
  #answering = 0;

  constructor(channel: SideChannel, logger: Logger) {
    this.#channel = channel;
    this.#logger = logger;
    channel.listen((from, bytes) => this.#receive(from, bytes));
  }

  contactWith(peer: ServerId): Contact {
    return this.#channel.contactWith(peer);
  }

  async ask(peer: ServerId, question: Question, timeoutMs: number): Promise<Answer | NoAnswer> {
    const contact = this.contactWith(peer);
    if (contact !== "full") return contact === "none" ? "noStream" : "previousRelease";
    if (this.#waiting.size >= MAX_OPEN_QUESTIONS) return "silent";
    const number = (this.#lastNumber = (this.#lastNumber + 1) >>> 0);
    return new Promise((resolve) => {
      const finish = (outcome: Answer | NoAnswer): void => {
        clearTimeout(timer);
        this.#waiting.delete(number);
        resolve(outcome);
      };
      // After a stall of this server, timers fire before the answer that has long arrived is read.
      const timer = setTimeout(() => setImmediate(finish, "silent"), timeoutMs);
      this.#waiting.set(number, { peer, finish });
      if (!this.#send(peer, { number, body: question })) finish("silent");
    });
  }

  #send(to: ServerId, message: Message): boolean {
    return this.#channel.send(to, messageFormat.encode(message));
  }

  #receive(from: ServerId, bytes: Buffer): void {
    try {
      const { number, body } = messageFormat.decode(bytes);
      const waiting = this.#waiting.get(number);
      if (body.kind === "askHealth" || body.kind === "askTraffic") void this.#reply(from, number, body);
      else if (waiting?.peer === from) waiting.finish(body);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      this.#logger.warn(`Dropped a message from server ${from}: ${error.message}`);
    }
  }

  async #reply(to: ServerId, number: number, question: Question): Promise<void> {
    if (this.#answering >= MAX_OPEN_QUESTIONS) return;
    this.#answering++;
    try {
      this.#send(to, { number, body: await this.answer(question) });
    } catch (error) {
      this.#logger.warn(`Cannot answer a question of server ${to}: ${(error as Error).message}`);
    } finally {
      this.#answering--;
    }
  }
}
