/** A part of the committed log, as the backup socket gives it out. docs/formats.md has the layouts. */
import type { Entry, EntryKind, HistoryId } from "../../../../raft/types.js";
import { Reader } from "../../../protocol/reader.js";
import { Writer } from "../../../protocol/writer.js";
import { Question } from "./format.js";

export interface LogQuestion {
  /** Whether the server first makes sure that it has all that the cluster has acknowledged. */
  readonly catchesUp: boolean;
  /** Undefined for the oldest entry that it has. */
  readonly firstWanted: number | undefined;
}

export interface LogPage {
  readonly history: HistoryId;
  readonly clusterVersion: number;
  /** These two describe the whole committed log. */
  readonly firstIndex: number;
  readonly lastIndex: number;
  /** It was asked to catch up, and has. */
  readonly isCurrent: boolean;
  /** About a megabyte of them. None if it lacks the first that was wanted. */
  readonly entries: readonly Entry[];
}

export function encodeLogQuestion({ catchesUp, firstWanted = 0 }: LogQuestion): Buffer {
  return new Writer().byte(Question.Log).bool(catchesUp).long(firstWanted).take();
}

/** From the bytes after the first. */
export function decodeLogQuestion(bytes: Buffer): LogQuestion {
  const reader = new Reader(bytes);
  return { catchesUp: reader.bool(), firstWanted: reader.long() || undefined };
}

export function encodeLogPage(page: LogPage): Buffer {
  const { cluster, epoch, branch } = page.history;
  const writer = new Writer().long(cluster).long(epoch).long(branch);
  writer.int(page.clusterVersion).long(page.firstIndex).long(page.lastIndex).bool(page.isCurrent);
  writer.vector(page.entries, (_, { index, term, kind, timeMs, requests, payload }) =>
    writer.long(index).long(term).byte(kind).long(Math.floor(timeMs)).int(requests).buffer(payload),
  );
  return writer.take();
}

export function decodeLogPage(bytes: Buffer): LogPage {
  const reader = new Reader(bytes);
  return {
    history: { cluster: reader.long(), epoch: reader.long(), branch: reader.long() },
    clusterVersion: reader.int(),
    firstIndex: reader.long(),
    lastIndex: reader.long(),
    isCurrent: reader.bool(),
    entries: reader.vector(() => ({
      index: reader.long(),
      term: reader.long(),
      kind: reader.byte() as EntryKind,
      timeMs: reader.long(),
      requests: reader.int(),
      payload: reader.raw(reader.int()),
    })),
  };
}
