/** What a server tells the leader with each ReadIndex, and the leader's answer. Neither enters the log. */
import { DecodeError, Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Session } from "../../state/contract.js";

const NOTE_VERSION = 1;

export interface DigestSample {
  readonly index: number;
  readonly digest: number;
}

export interface Note {
  readonly sample: DigestSample | undefined;
  readonly sessions: readonly { readonly idHigh: number; readonly idLow: number }[];
}

export interface Answer {
  /** The sender's state differs from that of the others. */
  readonly diverged: boolean;
  /** Places in the note's list of the sessions that have expired or are about to. */
  readonly doomedPositions: readonly number[];
}

export function encodeNote(sample: DigestSample | undefined, sessions: readonly Session[]): Buffer {
  const writer = new Writer().byte(NOTE_VERSION).bool(sample !== undefined);
  if (sample) writer.long(sample.index).long(sample.digest);
  return writer.vector(sessions, (to, session) => to.int(session.idHigh).int(session.idLow)).take();
}

/** No bytes at all are a plain ReadIndex. */
export function decodeNote(bytes: Buffer): Note {
  if (bytes.length === 0) return { sample: undefined, sessions: [] };
  const reader = versioned(bytes);
  const sample = reader.bool() ? { index: reader.long(), digest: reader.long() } : undefined;
  return { sample, sessions: reader.vector((from) => ({ idHigh: from.int(), idLow: from.int() })) };
}

export function encodeAnswer(answer: Answer): Buffer {
  const writer = new Writer().byte(NOTE_VERSION).bool(answer.diverged);
  return writer.vector(answer.doomedPositions, (to, position) => to.int(position)).take();
}

export function decodeAnswer(bytes: Buffer): Answer {
  const reader = versioned(bytes);
  return { diverged: reader.bool(), doomedPositions: reader.vector((from) => from.int()) };
}

function versioned(bytes: Buffer): Reader {
  const reader = new Reader(bytes);
  const version = reader.byte();
  if (version !== NOTE_VERSION) {
    throw new DecodeError(
      `a peer sent a session report of format version ${version}; this server knows ${NOTE_VERSION}`,
    );
  }
  return reader;
}
