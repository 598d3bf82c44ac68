/** Words for the trace. */
import { envelopeFormat } from "../../raft/codec/envelope.js";
import { isTakeoverMessage, takeoverFormat } from "../../raft/codec/takeover.js";
import { describeHistory, type History } from "../../raft/core/history.js";
import type { Envelope, Message } from "../../raft/core/messages.js";
import { type Entry, EntryKind } from "../../raft/types.js";

function nameIn(table: Readonly<Record<string, number>>, value: number): string {
  return Object.keys(table).find((name) => table[name] === value) ?? String(value);
}

export function describeEntry({ index, term, kind }: Entry): string {
  return `${index}/t${term}${kind === EntryKind.Proposals ? "" : ` ${nameIn(EntryKind, kind)}`}`;
}

export function describeEntries(entries: readonly Entry[]): string {
  return `[${entries.map(describeEntry).join(", ")}]`;
}

/** The fields that are set, with buffers by their size. */
export function describeFields(fields: object): string {
  const parts = Object.entries(fields).flatMap(([name, value]: [string, unknown]) => {
    if (!value || name === "run") return [];
    if (value === true) return [name];
    if (typeof value === "number") return [`${name}=${Number(value.toFixed(2))}`];
    if (Buffer.isBuffer(value)) return [`${name}=${value.length}B`];
    if (name === "history") return [`(${describeHistory(value as History)})`];
    if (name === "entries") return (value as Entry[]).length > 0 ? [describeEntries(value as Entry[])] : [];
    if (Array.isArray(value)) return [`${name}=${value.length}`];
    return [typeof value === "object" ? `${name}(${describeFields(value)})` : `${name}=${String(value)}`];
  });
  return parts.join(" ");
}

export function describeEnvelope({ messages }: Envelope): string {
  return messages.map(({ kind, ...fields }: Message) => `${kind} ${describeFields(fields)}`).join("; ");
}

export function describeMessage(bytes: Buffer): string {
  if (!isTakeoverMessage(bytes)) return describeEnvelope(envelopeFormat.decode(bytes));
  const { kind, ...fields } = takeoverFormat.decode(bytes);
  return `${kind} ${describeFields(fields)}`;
}
