/** The records that several requests share, as a client sees them. */
import { Permission } from "../protocol/codes.js";
import type { Reader } from "../protocol/reader.js";
import type { Stat } from "../protocol/stat.js";
import type { Writer } from "../protocol/writer.js";

export interface Acl {
  readonly perms: number;
  readonly scheme: string;
  readonly id: string;
}

export interface WatchEvent {
  readonly type: number;
  readonly path: string;
  readonly zxid: number;
}

export type Data = Uint8Array | string | null;

export const OPEN_ACL: readonly Acl[] = [{ perms: Permission.All, scheme: "world", id: "anyone" }];
/** All rights for the identities that the caller has authenticated. */
export const CREATOR_ACL: readonly Acl[] = [{ perms: Permission.All, scheme: "auth", id: "" }];

export function readText(reader: Reader): string {
  return reader.string() ?? "";
}

export function readTexts(reader: Reader): string[] {
  return reader.vector(readText);
}

export function writeTexts(writer: Writer, texts: readonly string[] = []): Writer {
  return writer.vector(texts, (_, text) => writer.string(text));
}

export function writeData(writer: Writer, data: Data): Writer {
  return typeof data === "string" ? writer.string(data) : writer.buffer(data);
}

/** A field that is left out is sent as -1, which matches anything. */
export function writeStat(writer: Writer, stat: Partial<Stat>): void {
  for (const field of [stat.czxid, stat.mzxid, stat.ctime, stat.mtime]) writer.long(field ?? -1);
  for (const field of [stat.version, stat.cversion, stat.aversion]) writer.int(field ?? -1);
  writer.bigLong(stat.ephemeralOwner ?? -1n);
  for (const field of [stat.dataLength, stat.numChildren]) writer.int(field ?? -1);
  writer.long(stat.pzxid ?? -1);
}

export function readAcl(reader: Reader): Acl[] {
  return reader.vector(() => ({ perms: reader.int(), scheme: readText(reader), id: readText(reader) }));
}

export function writeAcl(writer: Writer, acl: readonly Acl[]): Writer {
  return writer.vector(acl, (_, entry) => writer.int(entry.perms).string(entry.scheme).string(entry.id));
}
