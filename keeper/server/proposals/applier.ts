import { timingSafeEqual } from "node:crypto";
import type { Entry } from "../../../raft/types.js";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Session, State } from "../../state/contract.js";
import {
  KNOWN_WRITE_RULES,
  type Outcome,
  readIdentities,
  type Steps,
  WRITE_VERSIONS,
  type WriteRules,
} from "../../state/index.js";
import type { Auditor } from "./auditor.js";
import { COMMAND_VERSION, CommandKind, type SessionClaim, readClaim } from "./commands.js";

/** The work around the state's own: answering a write, or opening or closing a connection. */
const WRITE_WORK = 4;
const SESSION_WORK = 256;

/** The connection on this server that waits for a session's writes. */
export interface WriteRecipient {
  /** Whether it has a read that must be answered before its next write applies. */
  readonly hasReadAhead: boolean;
  /** Answers that read, or begins it as a long one. */
  answerReadAhead(): void;
  onWriteApplied(sequence: number, error: ErrorCode, body: Writer): void;
}

/** How applying and reads take turns at the state. */
export interface ReadGate {
  /** While true, nothing may be applied. */
  readonly holdsState: boolean;
  onApply(): void;
  /** Also called when a restore has put an end to it. */
  onLongWriteEnded(): void;
}

/**
 * The session if the claim succeeded. "outdated" if it named an earlier generation, and may be tried again. "gone" if
 * the session has ended or the password is wrong.
 */
export type ClaimOutcome = Session | "outdated" | "gone";

export interface ApplyObserver {
  readonly auditor?: Auditor;
  recipientOf(session: Session): WriteRecipient | undefined;
  onClaimApplied(token: string, outcome: ClaimOutcome): void;
  onSessionEnded(session: Session): void;
}

/**
 * Turns committed commands into changes of the state. What it changes never depends on the observer.
 * It can stop between any two writes and within a long one, and goes on from there at the next call.
 */
export class Applier {
  readonly #observer: ApplyObserver;
  readonly #reads: ReadGate;
  readonly #commands = new Reader();
  /** What is left of the present command. */
  readonly #command = new Reader();
  readonly #body = new Reader();
  readonly #reply = new Writer();
  /** Where the body of the write under way begins, and who records that write. */
  #bodyStart = 0;
  #auditor: Auditor | undefined;
  #isMidEntry = false;
  /** The session of a Writes command, and the number of its next write. Unset in an ExpireSessions. */
  #session: Session | undefined;
  #sequence = 0;
  #rules: WriteRules = 0;
  #longWrite: { readonly steps: Steps; readonly done?: (error: ErrorCode) => void } | undefined;
  /** Since the last pause, which may lie many entries back. */
  #work = 0;
  /** The state's count of work, as far as `#work` includes it. */
  #countedTo = 0;

  constructor(observer: ApplyObserver, reads: ReadGate) {
    this.#observer = observer;
    this.#reads = reads;
  }

  /** Returns false if the entry is unfinished. */
  apply(state: State, entry: Entry): boolean {
    if (!this.#isMidEntry) this.#commands.reset(entry.payload, 0, entry.payload.length);
    this.#countedTo = state.work;
    const isDone = this.#longWrite ? this.#stepLongWrite() : this.#applyCommands(state, entry);
    this.#work = isDone ? this.#work + state.work - this.#countedTo : 0;
    this.#isMidEntry = !isDone;
    return isDone;
  }

  /** The state has been replaced. */
  abandonEntry(): void {
    this.#isMidEntry = false;
    this.#longWrite = undefined;
    this.#skipCommand();
    this.#reads.onLongWriteEnded();
  }

  /** What follows a long write waits for the next turn. */
  #stepLongWrite(): boolean {
    const write = this.#longWrite;
    const step = write?.steps.next();
    if (!step?.done) return false;
    this.#longWrite = undefined;
    write?.done?.(step.value);
    this.#reads.onLongWriteEnded();
    return this.#command.remaining + this.#commands.remaining === 0;
  }

  #mustPause(state: State): boolean {
    return this.#work + state.work - this.#countedTo >= state.sliceWork || this.#reads.holdsState;
  }

  #applyCommands(state: State, entry: Entry): boolean {
    while (this.#longWrite === undefined) {
      const isMidCommand = this.#command.remaining > 0;
      if (!isMidCommand && this.#commands.remaining === 0) return true;
      if (this.#mustPause(state)) break;
      if (!isMidCommand) this.#beginCommand(state, entry);
      else if (this.#session !== undefined) this.#applyWrites(state, this.#session, entry);
      else this.#expireNext(state, entry.timeMs);
    }
    return false;
  }

  #beginCommand(state: State, entry: Entry): void {
    const commands = this.#commands;
    const version = commands.byte();
    if (version !== COMMAND_VERSION) throw unknownCommand(entry, `format version ${version}`);
    const kind = commands.byte();
    const start = commands.skip(commands.int());
    const command = this.#command.reset(entry.payload, start, commands.offset);
    this.#session = undefined;
    if (kind === CommandKind.ExpireSessions) return;
    if (kind === CommandKind.Writes || kind === CommandKind.WritesWithRules) {
      this.#rules = kind === CommandKind.Writes ? 0 : command.int();
      if (this.#rules & ~KNOWN_WRITE_RULES) throw unknownCommand(entry, `write rules ${this.#rules}`);
      this.#session = readCurrentSession(state, command);
      this.#sequence = command.int() >>> 0;
      if (this.#session !== undefined) return;
    } else if (kind === CommandKind.Reap) {
      this.#leaveIfLong(state.reap(this.#body.reset(entry.payload, start, commands.offset), entry.timeMs));
    } else if (kind === CommandKind.ClearAcls) {
      this.#leaveIfLong(state.clearAcls());
    } else if (kind === CommandKind.OpenSession || kind === CommandKind.AttachSession) {
      const claim = readClaim(command, kind);
      this.#work += SESSION_WORK;
      this.#observer.onClaimApplied(claim.token, applyClaim(state, claim, entry.timeMs));
    } else throw unknownCommand(entry, `kind ${kind}`);
    this.#skipCommand();
  }

  #skipCommand(): void {
    this.#command.offset = this.#command.end;
  }

  #applyWrites(state: State, session: Session, entry: Entry): void {
    const { timeMs } = entry;
    const command = this.#command;
    const recipient = this.#observer.recipientOf(session);
    this.#auditor = this.#observer.auditor?.covers(session) ? this.#observer.auditor : undefined;
    const needsReply = recipient ?? this.#auditor;
    do {
      const sequence = this.#sequence;
      // A lower sequence number has been applied already. A higher one means that an earlier write was lost; the server
      // sends both again, in order.
      const isNext = sequence === session.nextSequence;
      if (isNext && recipient?.hasReadAhead) return recipient.answerReadAhead();
      const start = command.skip(command.int());
      this.#sequence = (sequence + 1) >>> 0;
      this.#work += WRITE_WORK;
      if (!isNext) continue;
      session.nextSequence = this.#sequence;

      const body = this.#body.reset(command.bytes, start, command.offset);
      const opcode = body.int();
      if (!WRITE_VERSIONS.has(opcode)) throw unknownCommand(entry, `opcode ${opcode}`);
      this.#bodyStart = body.offset;
      const reply = this.#reply.clear();
      let outcome: Outcome = ErrorCode.Ok;
      if (opcode === OpCode.Close) {
        this.#skipCommand();
        outcome = state.closeSession(session, timeMs);
      } else if (opcode === OpCode.Auth) {
        this.#work += SESSION_WORK;
        state.addIdentities(session, readIdentities(body));
      } else outcome = state.write(session, opcode, body, timeMs, needsReply && reply, this.#rules);
      if (typeof outcome !== "number") return this.#leaveWrite(outcome, session, sequence, opcode);
      this.#endWrite(recipient, session, sequence, opcode, outcome);
    } while (command.remaining > 0 && !this.#mustPause(state));
  }

  #leaveWrite(steps: Steps, session: Session, sequence: number, opcode: number): void {
    // The connection may close before the write ends.
    const done = (error: ErrorCode): void =>
      this.#endWrite(this.#observer.recipientOf(session), session, sequence, opcode, error);
    this.#longWrite = { steps, done };
  }

  #endWrite(
    recipient: WriteRecipient | undefined,
    session: Session,
    sequence: number,
    opcode: number,
    error: ErrorCode,
  ): void {
    const body = this.#body;
    this.#auditor?.onWrite(session, opcode, body.bytes.subarray(this.#bodyStart, body.end), error, this.#reply);
    recipient?.onWriteApplied(sequence, error, this.#reply);
    if (opcode !== OpCode.Close) return;
    this.#work += SESSION_WORK;
    this.#observer.onSessionEnded(session);
  }

  #expireNext(state: State, timeMs: number): void {
    const session = readCurrentSession(state, this.#command);
    if (session === undefined) return;
    this.#work += SESSION_WORK;
    // Close the connection first. Otherwise its client would get the watch events of its own expiry, and take them as
    // proof that its session lives.
    this.#observer.onSessionEnded(session);
    this.#leaveIfLong(state.closeSession(session, timeMs));
  }

  #leaveIfLong(outcome: Outcome): void {
    if (typeof outcome !== "number") this.#longWrite = { steps: outcome };
  }
}

/** Undefined if the session has ended or has since moved to another connection. */
function readCurrentSession(state: State, command: Reader): Session | undefined {
  const session = state.session(command.int(), command.int());
  const generation = command.int();
  return session !== undefined && (session.generation | 0) === generation ? session : undefined;
}

function applyClaim(state: State, claim: SessionClaim, timeMs: number): ClaimOutcome {
  if (claim.resumes === undefined) return state.openSession(claim.password, claim.timeoutMs, claim.identities, timeMs);
  const session = state.session(claim.resumes.idHigh, claim.resumes.idLow);
  if (session === undefined || !hasPassword(session, claim.password)) return "gone";
  if ((session.generation | 0) !== claim.resumes.generation) return "outdated";
  state.attachSession(session, claim.timeoutMs, claim.identities);
  return session;
}

export function hasPassword(session: Session, password: Buffer): boolean {
  return session.password.length === password.length && timingSafeEqual(session.password, password);
}

/** The servers that know the command have applied it, so one that went on without it would differ from them for good. */
function unknownCommand(entry: Entry, what: string): Error {
  return new Error(`log entry ${entry.index} holds a command of ${what}, which needs a newer version of Keeper`);
}
