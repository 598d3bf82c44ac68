/** `/api/v1/commands`: a four-letter command, or else a line of the shell. */
import type { Command } from "../../../../../fourletter/index.js";
import { collect } from "../bounds.js";
import { jsonReply, type Reply, textReply } from "../reply.js";
import type { ApiServices } from "./services.js";

export const MAX_COMMAND_BODY_BYTES = 64 * 1024;
/** Also bounds what a line exchanges with the server, and with that the memory and time that it can take. */
const MAX_RESULT_BYTES = 2 * 1024 * 1024;
const LINE_TIMEOUT_MS = 30_000;
const TOO_LARGE = `The result is over ${MAX_RESULT_BYTES} bytes`;

interface Call {
  readonly method: string;
  /** From the path, if that names the command. */
  readonly word: string;
  readonly query: URLSearchParams;
  readonly services: ApiServices;
  /** Why the tree is out of reach, if it is. */
  readonly closedBecause: string | undefined;
}

const notAllowed = ({ name }: Command): string => `${name} is not in four_letter_word_allow_list`;

function findCommand({ commands }: ApiServices, word: string): Command | undefined {
  return /^[a-z]{4}$/.test(word) ? commands.find(Buffer.from(word)) : undefined;
}

async function fourLetterReply(command: Command, argument: string): Promise<Reply> {
  if (!command.allowed) return jsonReply(403, { message: notAllowed(command) });
  const result = await collect(command.run(argument), MAX_RESULT_BYTES);
  return result ? jsonReply(200, { result: result.toString() }) : jsonReply(500, { message: TOO_LARGE });
}

async function shellReply({ services, query, closedBecause }: Call, line: string): Promise<Reply> {
  const directory = query.get("cwd") || "/";
  if (closedBecause !== undefined) return jsonReply(403, { message: closedBecause });
  if (services.runShellLine === undefined) return jsonReply(501, { message: "This server has no shell" });
  if (!directory.startsWith("/")) return textReply(400, "cwd starts with a slash.");
  const stopper = new AbortController();
  const timer = setTimeout(() => stopper.abort(), LINE_TIMEOUT_MS);
  const output: Buffer[] = [];
  let bytes = 0;
  const cwd = await services
    .runShellLine({
      line,
      directory,
      signal: stopper.signal,
      dial: () => services.dial(MAX_RESULT_BYTES),
      async fourLetter(word) {
        const command = findCommand(services, word);
        if (command === undefined) return "";
        if (!command.allowed) throw new Error(notAllowed(command));
        const result = await collect(command.run(), MAX_RESULT_BYTES);
        if (result === undefined) throw new Error(TOO_LARGE);
        return result.toString();
      },
      print(text) {
        if ((bytes += Buffer.byteLength(text)) > MAX_RESULT_BYTES) stopper.abort();
        else output.push(Buffer.from(text));
      },
    })
    .finally(() => clearTimeout(timer));
  if (bytes > MAX_RESULT_BYTES) return jsonReply(500, { message: TOO_LARGE });
  return jsonReply(200, { result: Buffer.concat(output).toString(), cwd });
}

/** The body is the argument of a command that takes one. */
export async function commandReply(call: Call, body: Buffer): Promise<Reply> {
  if (call.method !== "GET" && call.method !== "POST")
    return textReply(405, "Use GET or POST.", { Allow: "GET, POST" });
  const line = call.query.get("command") || call.word;
  if (line === "") return textReply(400, "The parameter command is missing.");
  const command = findCommand(call.services, line);
  return command ? fourLetterReply(command, body.toString()) : shellReply(call, line);
}
