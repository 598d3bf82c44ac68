import type { Client } from "../../client/index.js";
import { childPath } from "../../client/subtree.js";
import { resolvePath } from "./arguments.js";
import { parametersOf } from "./command.js";
import { parseScript } from "./parse.js";
import { COMMANDS, FOUR_LETTER_WORDS } from "./table.js";
import { typedName } from "./text.js";

/** Tab completion does not list a node with more children than this. */
const MAX_COMPLETED_CHILDREN = 100_000;
const PATH_PARAMETER = /^\[?(path|src|dest)\]?$/;
const LAST_WORD = /(?:\\.|[^\s;])*$/;

/** As readline wants them: the candidates, and the end of the line that they replace. */
export type Completions = [candidates: string[], typed: string];

async function completePath(word: string, directory: string, client: Client): Promise<Completions> {
  const quote = /^['"]/.exec(word)?.[0] ?? "";
  const leafAt = Math.max(word.lastIndexOf("/") + 1, quote.length);
  const typed = word.slice(leafAt);
  const parent = resolvePath(
    directory,
    parseScript(word.slice(0, leafAt) + quote)
      .at(0)?.[0]
      .toString() ?? ".",
  );
  if ((await client.stat(parent)).numChildren > MAX_COMPLETED_CHILDREN) return [[], typed];
  const names = (await client.getChildren(parent)).filter((name) => typedName(name).startsWith(typed)).sort();
  if (names.length !== 1) return [names.map(typedName), typed];
  const { numChildren } = await client.stat(childPath(parent, names[0]));
  return [[typedName(names[0]) + (numChildren > 0 ? "/" : `${quote} `)], typed];
}

/** Offers nothing, and never fails, where the line does not parse or the server does not answer. */
export async function complete(line: string, directory: string, client: () => Promise<Client>): Promise<Completions> {
  const word = LAST_WORD.exec(line)?.[0] ?? "";
  try {
    // The placeholder stands for the unfinished word, which may hold an open quote.
    const words = parseScript(`${line.slice(0, line.length - word.length)}_`).at(-1) ?? [];
    if (words.length === 1) {
      const names = [...COMMANDS.keys(), ...FOUR_LETTER_WORDS, "exit"].filter((name) => name.startsWith(word));
      return [names.map((name) => `${name} `), word];
    }
    const command = COMMANDS.get(words[0].toString());
    if (!command || !PATH_PARAMETER.test(parametersOf(command).at(words.length - 2) ?? "")) return [[], word];
    return await completePath(word, directory, await client());
  } catch {
    return [[], word];
  }
}
