/** What the log holds. An entry is a run of commands, each `byte version, byte kind, int length, body`. */
import type { Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import type { Identity, Session } from "../../state/contract.js";
import { readIdentities, writeIdentities } from "../../state/index.js";

export const COMMAND_VERSION = 1;

export const CommandKind = {
  /** `long session, int generation, int first sequence number`, then for each write `int length, int opcode, body`. */
  Writes: 1,
  OpenSession: 2,
  AttachSession: 3,
  /** `long session, int generation`, repeated. */
  ExpireSessions: 4,
  /** What `State.findReapable` returned. */
  Reap: 5,
  /** `int rules`, then as Writes. */
  WritesWithRules: 6,
  /** It has no body. */
  ClearAcls: 7,
} as const;
export type CommandKind = (typeof CommandKind)[keyof typeof CommandKind];

/** The first cluster version at which each kind may be used. */
const KIND_VERSIONS: Readonly<Record<CommandKind, number>> = {
  [CommandKind.Writes]: 1,
  [CommandKind.OpenSession]: 1,
  [CommandKind.AttachSession]: 1,
  [CommandKind.ExpireSessions]: 1,
  [CommandKind.Reap]: 1,
  [CommandKind.WritesWithRules]: 2,
  [CommandKind.ClearAcls]: 2,
};

export function isUsable(kind: CommandKind, clusterVersion: number): boolean {
  return KIND_VERSIONS[kind] <= clusterVersion;
}

/**
 * Returns what `Writer.endFrame` needs to finish the command. The caller of a later kind passes the cluster's version, and
 * has checked it: failing here stops one server, where the command in the log would stop all the older ones.
 */
export function beginCommand(writer: Writer, kind: CommandKind, clusterVersion = 1): number {
  if (!isUsable(kind, clusterVersion)) {
    throw new Error(`a command of kind ${kind} may not be used at cluster version ${clusterVersion}`);
  }
  return writer.byte(COMMAND_VERSION).byte(kind).beginFrame();
}

export function writeSessionGeneration(writer: Writer, session: Session): Writer {
  return writer.int(session.idHigh).int(session.idLow).int(session.generation);
}

/** Opens a session, or with `resumes` moves one to a new connection. */
export interface SessionClaim {
  /** Random: how the proposing server recognises its own claim. */
  readonly token: string;
  /** From cluster version 2, an empty one asks for the password that ZooKeeper would give the new session. */
  readonly password: Buffer;
  readonly timeoutMs: number;
  readonly identities: readonly Identity[];
  /**
   * The session to resume. Naming its generation keeps a repeated or delayed claim from taking it away from a later
   * connection.
   */
  readonly resumes: { readonly idHigh: number; readonly idLow: number; readonly generation: number } | undefined;
}

export function writeClaim(writer: Writer, claim: SessionClaim): void {
  const { resumes } = claim;
  const frame = beginCommand(writer, resumes ? CommandKind.AttachSession : CommandKind.OpenSession);
  if (resumes) writer.int(resumes.idHigh).int(resumes.idLow).int(resumes.generation);
  writer.string(claim.token).buffer(claim.password).int(claim.timeoutMs);
  writeIdentities(writer, claim.identities);
  writer.endFrame(frame);
}

export function readClaim(reader: Reader, kind: CommandKind): SessionClaim {
  const resumes =
    kind === CommandKind.AttachSession
      ? { idHigh: reader.int(), idLow: reader.int(), generation: reader.int() }
      : undefined;
  return {
    resumes,
    token: reader.string() ?? "",
    password: Buffer.from(reader.buffer() ?? []),
    timeoutMs: reader.int(),
    identities: readIdentities(reader),
  };
}
