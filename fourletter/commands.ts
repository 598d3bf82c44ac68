import { oneLine } from "./format.js";
import { Pacer } from "./pieces.js";
import { zooKeeperVersion } from "./reports.js";
import type { CommandSource, Condition } from "./source.js";
import { TABLE, type Definition } from "./table.js";
import { ZOOKEEPER_NOT_SERVING } from "./zookeeper/reports.js";
import { ZOOKEEPER_TABLE } from "./zookeeper/table.js";

const NOT_SERVING = "This instance is not currently serving requests";

/** Whose output the commands imitate. */
export type Form = "clickhouse" | "zookeeper";

export const DEFAULT_ALLOW_LIST = Object.keys(TABLE)
  .filter((name) => !TABLE[name].offByDefault)
  .join(",");

export interface Command {
  readonly name: string;
  readonly allowed: boolean;
  /** What to say in place of running it if it is not allowed. Unset, the connection is closed with no output. */
  readonly refusal?: string;
  /** The word is followed by a length in four bytes and that much text, which is the `argument`. */
  readonly takesArgument?: boolean;
  /**
   * The answer, with other work let in between its pieces. A short one is a single piece, because some clients read
   * only once.
   */
  run(argument?: string): AsyncIterable<string>;
}

export interface Commands {
  /** The command that the first four bytes of a connection name, if they name one. */
  find(firstBytes: Buffer): Command | undefined;
}

export function createCommands(
  source: CommandSource,
  allowList: string | undefined,
  warn: (message: string) => void,
  form: Form = "clickhouse",
): Commands {
  const allowed = parseAllowList(allowList ?? DEFAULT_ALLOW_LIST, warn);
  const commands = new Map<string, Command>();
  const pacer = new Pacer();

  async function* run(definition: Definition, argument: string): AsyncIterable<string> {
    const refusal = definition.alwaysAnswers ? undefined : refusalIn(source.condition(), form);
    const answer = refusal ?? (await definition.answer(source, argument));
    if (typeof answer === "string") yield answer;
    else yield* pacer.inPieces(answer);
  }

  for (const [name, definition] of Object.entries(form === "zookeeper" ? ZOOKEEPER_TABLE : TABLE)) {
    commands.set(name, {
      ...permissionFor(name, allowed, form),
      takesArgument: definition.takesArgument,
      run: (argument = "") => run(definition, argument),
    });
  }
  return { find: (firstBytes) => commands.get(firstBytes.toString("latin1", 0, 4)) };
}

/** For a server that has no replica yet: it is alive, and `srvr` has the line that status scripts look for. */
export function createStandbyCommands(version: string, allowList: string | undefined, form: Form): Commands {
  // The server proper warns of unknown names.
  const allowed = parseAllowList(allowList ?? DEFAULT_ALLOW_LIST, () => undefined);
  const firstLine =
    form === "zookeeper" ? `Zookeeper version: ${zooKeeperVersion(version)}` : `ClickHouse Keeper version: v${version}`;
  const answers: Record<string, string> = { ruok: "imok", isro: "null", srvr: `${firstLine}\nMode: standby\n` };
  return {
    find(firstBytes) {
      const name = firstBytes.toString("latin1", 0, 4);
      if (!Object.hasOwn(TABLE, name)) return undefined;
      const answer = answers[name] ?? refusalIn({ kind: "waiting" }, form);
      return { ...permissionFor(name, allowed, form), run: () => new Pacer().inPieces([answer]) };
    },
  };
}

function permissionFor(name: string, allowed: ReadonlySet<string>, form: Form): Omit<Command, "run"> {
  return {
    name,
    allowed: allowed.has("*") || allowed.has(name),
    refusal: form === "zookeeper" ? `${name} is not executed because it is not in the whitelist.\n` : undefined,
  };
}

function parseAllowList(list: string, warn: (message: string) => void): Set<string> {
  const names = new Set(list.split(/[\s,]+/).filter((name) => name !== ""));
  const unknown = [...names].filter((name) => name !== "*" && !Object.hasOwn(TABLE, name));
  if (unknown.length > 0) {
    warn(`four_letter_word_allow_list names commands that this server does not have: ${unknown.join(", ")}`);
  }
  return names;
}

function refusalIn(condition: Condition, form: Form): string | undefined {
  if (condition.kind !== "diverged" && condition.kind !== "waiting") return undefined;
  // Its readers take any second line for data.
  if (form === "zookeeper") return `${ZOOKEEPER_NOT_SERVING}\n`;
  return condition.kind === "waiting"
    ? NOT_SERVING
    : `${NOT_SERVING}\nIt has stopped because ${oneLine(condition.reason)}.\n`;
}
