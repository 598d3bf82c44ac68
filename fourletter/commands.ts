import { setImmediate as nextTurn } from "node:timers/promises";
import { oneLine } from "./format.js";
import type { CommandSource, Condition } from "./source.js";
import { TABLE, type Definition } from "./table.js";

const NOT_SERVING = "This instance is not currently serving requests";
const PIECE_CHARACTERS = 64 * 1024;
const LINES_PER_TURN = 2000;
const CHARACTERS_PER_TURN = 4 * PIECE_CHARACTERS;

export const DEFAULT_ALLOW_LIST = Object.keys(TABLE)
  .filter((name) => !TABLE[name].offByDefault)
  .join(",");

export interface Command {
  readonly name: string;
  /** The connection of a command that is not allowed is closed with no output. */
  readonly allowed: boolean;
  /**
   * The answer, with other work let in between its pieces. A short one is a single piece, because some clients read
   * only once.
   */
  run(): AsyncIterable<string>;
}

export interface Commands {
  /** The command that the first four bytes of a connection name, if they name one. */
  find(firstBytes: Buffer): Command | undefined;
}

export function createCommands(
  source: CommandSource,
  allowList: string | undefined,
  warn: (message: string) => void,
): Commands {
  const allowed = parseAllowList(allowList ?? DEFAULT_ALLOW_LIST, warn);
  const commands = new Map<string, Command>();
  let lastTurn = Promise.resolve();
  // All answers that are under way stand in one line, so a turn holds as much work however many there are.
  const ownTurn = (): Promise<void> => (lastTurn = lastTurn.then(() => nextTurn()));
  for (const [name, definition] of Object.entries(TABLE)) {
    commands.set(name, {
      name,
      allowed: allowed.has("*") || allowed.has(name),
      run: () => run(definition, source, ownTurn),
    });
  }
  return { find: (firstBytes) => commands.get(firstBytes.toString("latin1", 0, 4)) };
}

function parseAllowList(list: string, warn: (message: string) => void): Set<string> {
  const names = new Set(list.split(/[\s,]+/).filter((name) => name !== ""));
  const unknown = [...names].filter((name) => name !== "*" && !Object.hasOwn(TABLE, name));
  if (unknown.length > 0) {
    warn(`four_letter_word_allow_list names commands that this server does not have: ${unknown.join(", ")}`);
  }
  return names;
}

function refusalIn(condition: Condition): string | undefined {
  if (condition.kind === "diverged") return `${NOT_SERVING}\nIt has stopped because ${oneLine(condition.reason)}.\n`;
  return condition.kind === "waiting" ? NOT_SERVING : undefined;
}

async function* run(
  definition: Definition,
  source: CommandSource,
  ownTurn: () => Promise<void>,
): AsyncIterable<string> {
  const refusal = definition.alwaysAnswers ? undefined : refusalIn(source.condition());
  const answer = refusal ?? (await definition.answer(source));
  if (typeof answer === "string") yield answer;
  else yield* inPieces(answer, ownTurn);
}

async function* inPieces(lines: Iterable<string>, ownTurn: () => Promise<void>): AsyncIterable<string> {
  let piece = "";
  let count = 0;
  let characters = 0;
  for (const line of lines) {
    piece += line;
    if (piece.length >= PIECE_CHARACTERS) {
      yield piece;
      piece = "";
    }
    characters += line.length;
    if (++count < LINES_PER_TURN && characters < CHARACTERS_PER_TURN) continue;
    count = characters = 0;
    await ownTurn();
  }
  if (piece !== "") yield piece;
}
