/** Makes names and data safe to print: what a terminal would obey comes out as `\xNN`, which the parser reads back. */
import { isUtf8 } from "node:buffer";

/** Control characters, and those that reverse the direction of text. */
const UNSAFE = /[\p{Cc}\u202a-\u202e\u2066-\u2069]/gu;

const hex = (bytes: Buffer): string => bytes.toString("hex").replace(/../g, "\\x$&");

export function printableName(name: string): string {
  return name.replace(UNSAFE, (character) => hex(Buffer.from(character)));
}

/** Keeps tabs and line breaks. */
export function printableText(text: string): string {
  return text.replace(/[^\t\n]+/g, printableName);
}

export function printableData(data: Buffer): string {
  if (isUtf8(data)) return printableText(data.toString());
  return data.toString("latin1").replace(/[^\t\n -~]+/g, (run) => hex(Buffer.from(run, "latin1")));
}

/** A name as it must be typed. */
export function typedName(name: string): string {
  return printableName(name.replace(/[\\'" ;]/g, "\\$&"));
}

/** 64-bit values become strings, which no JSON reader rounds. */
export function printableJson(value: unknown): string {
  const json = JSON.stringify(value, (_, field: unknown) => (typeof field === "bigint" ? String(field) : field));
  return json.replace(UNSAFE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`);
}

export function dataAsJson(data: Buffer | null): { data: string | null } | { dataBase64: string } {
  return data && !isUtf8(data) ? { dataBase64: data.toString("base64") } : { data: data?.toString() ?? null };
}
