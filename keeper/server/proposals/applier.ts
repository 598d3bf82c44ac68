import { timingSafeEqual } from "node:crypto";
import type { Entry } from "../../../raft/types.js";
import { ErrorCode, OpCode } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Session, State } from "../../state/contract.js";
import { readIdentities } from "../../state/index.js";
import { COMMAND_VERSION, CommandKind, type SessionClaim, readClaim } from "./commands.js";

/** The connection on this server that waits for a session's writes. */
export interface WriteRecipient {
  onWriteApplied(sequence: number, error: ErrorCode, body: Writer): void;
}

/** "outdated": the claim named an earlier generation, and may be made again with the present one. */
export type ClaimOutcome = Session | "outdated" | "gone";

export interface ApplyObserver {
  recipientOf(session: Session): WriteRecipient | undefined;
  onClaimApplied(token: string, outcome: ClaimOutcome): void;
  onSessionEnded(session: Session): void;
}

/** Turns committed commands into changes of the state. What it changes never depends on the observer. */
export class Applier {
  readonly #observer: ApplyObserver;
  readonly #commands = new Reader();
  readonly #command = new Reader();
  readonly #body = new Reader();
  readonly #reply = new Writer();

  constructor(observer: ApplyObserver) {
    this.#observer = observer;
  }

  apply(state: State, entry: Entry): void {
    const commands = this.#commands.reset(entry.payload, 0, entry.payload.length);
    while (commands.remaining > 0) {
      const version = commands.byte();
      if (version !== COMMAND_VERSION) throw unknownCommand(entry, `format version ${version}`);
      const kind = commands.byte();
      const start = commands.skip(commands.int());
      const command = this.#command.reset(entry.payload, start, commands.offset);
      if (kind === CommandKind.Writes) this.#applyWrites(state, command, entry.timeMs);
      else if (kind === CommandKind.ExpireSessions) this.#expire(state, command, entry.timeMs);
      else if (kind === CommandKind.Reap) state.reap(command, entry.timeMs);
      else if (kind === CommandKind.OpenSession || kind === CommandKind.AttachSession) {
        const claim = readClaim(command, kind);
        this.#observer.onClaimApplied(claim.token, applyClaim(state, claim));
      } else throw unknownCommand(entry, `kind ${kind}`);
    }
  }

  #applyWrites(state: State, command: Reader, timeMs: number): void {
    const session = readCurrentSession(state, command);
    if (session === undefined) return;
    const recipient = this.#observer.recipientOf(session);
    for (let sequence = command.int() >>> 0; command.remaining > 0; sequence = (sequence + 1) >>> 0) {
      const start = command.skip(command.int());
      // A lower number is a repeat. A higher one follows a lost write, and will be sent again behind it.
      if (sequence !== session.nextSequence) continue;
      session.nextSequence = (sequence + 1) >>> 0;

      const body = this.#body.reset(command.bytes, start, command.offset);
      const opcode = body.int();
      const reply = this.#reply.clear();
      let error: ErrorCode = ErrorCode.Ok;
      if (opcode === OpCode.Close) state.closeSession(session, timeMs);
      else if (opcode === OpCode.Auth) state.addIdentities(session, readIdentities(body));
      else error = state.write(session, opcode, body, timeMs, recipient && reply);
      recipient?.onWriteApplied(sequence, error, reply);
      if (opcode === OpCode.Close) return this.#observer.onSessionEnded(session);
    }
  }

  #expire(state: State, command: Reader, timeMs: number): void {
    while (command.remaining > 0) {
      const session = readCurrentSession(state, command);
      if (session === undefined) continue;
      // The connection goes first, so that its client hears nothing more that could pass for a sign of life.
      this.#observer.onSessionEnded(session);
      state.closeSession(session, timeMs);
    }
  }
}

/** Undefined if the session has ended or has since moved to another connection. */
function readCurrentSession(state: State, command: Reader): Session | undefined {
  const session = state.session(command.int(), command.int());
  const generation = command.int();
  return session !== undefined && (session.generation | 0) === generation ? session : undefined;
}

function applyClaim(state: State, claim: SessionClaim): ClaimOutcome {
  if (claim.resumes === undefined) return state.openSession(claim.password, claim.timeoutMs, claim.identities);
  const session = state.session(claim.resumes.idHigh, claim.resumes.idLow);
  if (session === undefined || !hasPassword(session, claim.password)) return "gone";
  if ((session.generation | 0) !== claim.resumes.generation) return "outdated";
  state.attachSession(session, claim.timeoutMs, claim.identities);
  return session;
}

export function hasPassword(session: Session, password: Buffer): boolean {
  return session.password.length === password.length && timingSafeEqual(session.password, password);
}

function unknownCommand(entry: Entry, what: string): Error {
  return new Error(`log entry ${entry.index} holds a command of ${what}, which needs a newer version of Keeper`);
}
