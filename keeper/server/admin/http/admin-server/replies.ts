import type { Reply } from "../reply.js";
import { type Json, jsonText } from "./json.js";

/** Every answer has these two fields. Its status is 200 even if there is an error. */
export function answerText(command: string, fields: Readonly<Record<string, Json>>): Iterable<string> {
  return jsonText({ ...fields, command, error: fields.error ?? null });
}

export function shortAnswer(command: string, { error }: { readonly error: string | null }): Reply {
  return { status: 200, type: "application/json", body: [...jsonText({ command, error })].join("") };
}

/** The command that a path names, "" for the list of them, or undefined if the path lies elsewhere. */
export function commandIn(path: string, commandUrl: string): string | undefined {
  if (path === commandUrl) return "";
  return path.startsWith(`${commandUrl}/`) ? path.slice(commandUrl.length + 1) : undefined;
}
