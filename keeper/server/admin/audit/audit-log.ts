import { userInfo } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Logger } from "../../../../raft/ports.js";
import type { LogFile } from "../../../platform/logging/log-file.js";
import type { ErrorCode } from "../../../protocol/codes.js";
import { Reader } from "../../../protocol/reader.js";
import type { Writer } from "../../../protocol/writer.js";
import type { Session } from "../../../state/contract.js";
import { summarize } from "../../../state/operations/summary.js";
import type { Auditor } from "../../proposals/auditor.js";
import { sessionName } from "../../sessions/session-name.js";
import { type Fields, formatLine, isAudited, userFields, writeFields } from "./lines.js";

const MAX_WAITING_BYTES = 32 * 1024 * 1024;
/** About what a waiting event takes on the heap, beside its bytes. */
const EVENT_BYTES = 512;
const CHARACTERS_PER_TURN = 256 * 1024;
/** What a part of a multi that has no line counts towards that. */
const SKIPPED_PART_CHARACTERS = 16;

interface Event {
  readonly timeMs: number;
  readonly bytes: number;
  /** Undefined stands for a part that has no line. */
  lines(): Iterable<Fields | undefined>;
}

/**
 * Records who changed what. An event is only copied where it happens. Its lines are made and written in later turns, a few at
 * a time, so neither a large multi nor a slow disk holds up the server. If too many events wait, new ones are dropped and counted.
 */
export class AuditLog implements Auditor {
  readonly #file: Pick<LogFile, "path" | "write">;
  readonly #logger: Logger;
  readonly #serverUser = serverUser();
  /** The generation in which each session last had its connection here. */
  readonly #generations = new WeakMap<Session, number>();
  #waiting: Event[] = [];
  #waitingBytes = 0;
  #dropped = 0;
  #isFailing = false;
  #hasServed = false;
  #writing: Promise<void> | undefined;

  constructor(file: Pick<LogFile, "path" | "write">, logger: Logger) {
    this.#file = file;
    this.#logger = logger;
    this.#addOwn({ operation: "serverStart", result: "success" });
  }

  /** Until then the server replays its log, whose events have been recorded before. */
  onServing(): void {
    this.#hasServed = true;
  }

  onConnected(session: Session): void {
    this.#generations.set(session, session.generation);
  }

  covers(session: Session): boolean {
    return this.#generations.get(session) === session.generation;
  }

  onWrite(session: Session, opcode: number, request: Buffer, error: ErrorCode, reply: Writer): void {
    if (!isAudited(opcode)) return;
    const { identities } = session;
    const name = sessionName(session);
    // The request's own bytes would keep its whole log entry in memory.
    const body = Buffer.from(request);
    const result = Buffer.from(reply.bytes.subarray(0, reply.length));
    this.#add(body.length + result.length, function* () {
      const who = { session: name, ...userFields(identities) };
      for (const write of summarize(opcode, new Reader(body), error, new Reader(result))) {
        yield isAudited(write.opcode) ? { ...who, ...writeFields(write) } : undefined;
      }
    });
  }

  onEphemeralDeleted(session: Session, path: Buffer): void {
    if (!this.#hasServed) return;
    const operation = "ephemeralZNodeDeletionOnSessionCloseOrExpire";
    const [name, znode] = [sessionName(session), path.toString()];
    this.#add(path.length, () => [{ session: name, user: this.#serverUser, operation, znode, result: "success" }]);
  }

  async close(): Promise<void> {
    this.#addOwn({ operation: "serverStop", result: "invoked" });
    await this.#writing;
  }

  /** These are never dropped. */
  #addOwn(fields: Fields): void {
    this.#enqueue(0, () => [{ user: this.#serverUser, ...fields }]);
  }

  #add(bytes: number, lines: Event["lines"]): void {
    if (this.#waitingBytes > MAX_WAITING_BYTES) {
      if (this.#dropped++ === 0)
        this.#logger.warn(`The audit log ${this.#file.path} does not keep up, and drops events`);
      return;
    }
    this.#enqueue(bytes, lines);
  }

  #enqueue(bytes: number, lines: Event["lines"]): void {
    this.#waiting.push({ timeMs: Date.now(), bytes: bytes + EVENT_BYTES, lines });
    this.#waitingBytes += bytes + EVENT_BYTES;
    this.#writing ??= this.#writeAll();
  }

  async #writeAll(): Promise<void> {
    await nextTurn();
    while (this.#waiting.length > 0) {
      const events = this.#waiting;
      this.#waiting = [];
      await this.#writeEvents(events.reverse());
      if (this.#dropped === 0) continue;
      this.#addOwn({ operation: "auditEventsDropped", count: String(this.#dropped), result: "failure" });
      this.#dropped = 0;
    }
    this.#writing = undefined;
  }

  /** Takes them from the end of the list, so that each is freed as soon as it has its lines. */
  async #writeEvents(events: Event[]): Promise<void> {
    let text = "";
    let work = 0;
    for (let event; (event = events.pop()) !== undefined; this.#waitingBytes -= event.bytes) {
      for (const fields of event.lines()) {
        const line = fields && formatLine(event.timeMs, fields);
        text += line ?? "";
        work += line?.length ?? SKIPPED_PART_CHARACTERS;
        if (work < CHARACTERS_PER_TURN) continue;
        await this.#write(text);
        [text, work] = ["", 0];
      }
    }
    await this.#write(text);
  }

  async #write(text: string): Promise<void> {
    const error = await new Promise<Error | undefined>((resolve) => this.#file.write(text, resolve));
    if (error && !this.#isFailing)
      this.#logger.error(`Cannot write the audit log ${this.#file.path}: ${error.message}`);
    this.#isFailing = error !== undefined;
  }
}

/** A container may run under a user id that has no name. */
function serverUser(): string {
  try {
    return userInfo().username;
  } catch {
    return String(process.getuid?.());
  }
}
