import type { Reply } from "../reply.js";
import { type Json, jsonText } from "./json.js";

/** Every answer ends with these two fields. Its status is 200 even if there is an error. */
export function answerText(
  command: string,
  { error = null, ...fields }: Readonly<Record<string, Json>>,
): Iterable<string> {
  return jsonText({ ...fields, command, error });
}

export function shortAnswer(command: string, fields: Readonly<Record<string, Json>>): Reply {
  return { status: 200, type: "application/json", body: [...answerText(command, fields)].join("") };
}

/** The command that a path names, "" for the list of them, or undefined if the path lies elsewhere. */
export function commandIn(path: string, commandUrl: string): string | undefined {
  if (path === commandUrl) return "";
  return path.startsWith(`${commandUrl}/`) ? path.slice(commandUrl.length + 1) : undefined;
}
