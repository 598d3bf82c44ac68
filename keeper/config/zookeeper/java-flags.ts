/** The `-D` properties that ZooKeeper's start script would pass to Java. */
import { existsSync } from "node:fs";
import { dirname, isAbsolute, join } from "node:path";
import { configError } from "../document/element.js";
import { readTextFile } from "../document/text.js";
import type { ConfigSource } from "../types.js";
import { fault, type Property } from "./properties.js";
import { isGuard } from "./unused.js";

/** The start script runs these if they lie beside zoo.cfg. The first is Debian's. */
const SCRIPTS = ["environment", "zookeeper-env.sh", "java.env"];
const MAX_VALUE_LENGTH = 128 * 1024;
const MAX_SCRIPTS = 32;
/** Java itself reads these, and takes their quotes off. */
const JAVAS_OWN = ["JAVA_TOOL_OPTIONS", "JDK_JAVA_OPTIONS", "_JAVA_OPTIONS"];
/** One word of the shell, with its quotes and the commands within it. */
const WORD = /(?:"(?:[^"\\]|\\[^])*"|'[^']*'|\\[^]|\$\([^()\n]*\)|`[^`\n]*`|(?!\$\()[^\s"'\\;`])*/.source;
/** A comment, an assignment with its name, any `+` and its value, or any other line. */
const STATEMENT = new RegExp(`^[ \\t]*(?:#.*|(?:export[ \\t]+)?(\\w+)(\\+?)=(${WORD})[ \\t;]*(?:#.*)?$|.*)`, "gm");
const SOURCE = new RegExp(`^(?:[^#]*(?:[;&|]|\\b(?:then|else|do)[ \\t]))?[ \\t]*(?:\\.|source)[ \\t]+(${WORD})`);
const PART = /'([^']*)'|"((?:[^"\\]|\\[^])*)"|((?:\\[^]|[^"'\\])+)/g;
const EXPANSION = /\\([^])|\$(\w+)|\$\{(\w+)(?::?-([^{}]*))?\}/g;
const BLOCK_START = /^[ \t]*(?:if|case)\s(?!.*;[ \t]*(?:fi|esac)\b)/;
const BLOCK_END = /^[ \t]*(?:fi|esac)\b/;
/** Each lets a client do more than the ACLs say. */
const OPENS_ACLS = /^zookeeper\.(?:skipACL|letAnySaslUserDoX|(?:\w+\.)?super(?:User|Digest|Password))/;
/** What `expand` leaves as it is. */
const COMPUTED = /\$[({]|`/;
const UNSEEN_FLAGS = /(?:^|\s)(?:\$\(|`|@|-XX:VMOptionsFile=)/;

interface Variable {
  readonly value: string;
  readonly origin: string;
}

interface JavaFlags {
  readonly properties: Property[];
  /** Those that were read. */
  readonly scripts: string[];
  /** The variables as those leave them. */
  readonly variables: ConfigSource["env"];
}

export function readJavaFlags(file: string, env: ConfigSource["env"]): JavaFlags {
  const shell = new Assignments([["ZOOCFGDIR", { value: dirname(file), origin: file }]]);
  for (const [name, value] of Object.entries(env)) shell.variables.set(name, { value: value ?? "", origin: name });
  const scripts = SCRIPTS.map((name) => join(dirname(file), name)).filter((script) => existsSync(script));
  for (const script of scripts) shell.read(script);
  // In the order of Java's command line, where the last of a repeated property counts.
  const names = [
    ...JAVAS_OWN.slice(0, 2),
    ...(file.endsWith(".properties") ? ["KAFKA_OPTS", "EXTRA_ARGS"] : []),
    ...(scripts.includes(join(dirname(file), "environment")) ? ["JAVA_OPTS"] : []),
    "SERVER_JVMFLAGS",
    "JVMFLAGS",
    ...JAVAS_OWN.slice(2),
  ];
  for (const name of names) {
    const { value = "", origin = name } = shell.variables.get(name) ?? {};
    if (!UNSEEN_FLAGS.test(value)) continue;
    throw configError(
      origin,
      `${name} takes flags from a command or a file, which Keeper cannot follow; write them out`,
    );
  }
  const properties = names.flatMap((name) => shell.propertiesOf(name));
  refuseLostGuards(shell.guards, [...properties, ...shell.propertiesOf("CLIENT_JVMFLAGS")]);
  const variables = Object.fromEntries([...shell.variables].map(([name, { value }]) => [name, value]));
  return { properties, scripts: shell.scripts, variables };
}

/** With the script's conditions and its other lines, the shell might well have passed such a flag to the server. */
function refuseLostGuards(guards: readonly Property[], passed: readonly Property[]): void {
  const flags = new Set(passed.map(flagOf));
  const lost = guards.find((guard) => !flags.has(flagOf(guard)));
  if (lost === undefined) return;
  const advice = "Keeper does not run this script, so set the flag there without a condition, or remove it";
  throw fault(lost, `concerns security, and does not end up in SERVER_JVMFLAGS or JVMFLAGS. ${advice}`);
}

/** Reads scripts' assignments without running them. A property that is set in any other way might guard something. */
export class Assignments {
  readonly variables: Map<string, Variable>;
  readonly scripts: string[] = [];
  /** The properties that concern security, in whatever variable and however briefly. */
  readonly guards: Property[] = [];
  /** How many `if` and `case` stand around the line that is being read. */
  #conditions = 0;

  constructor(variables: readonly [string, Variable][] = []) {
    this.variables = new Map(variables);
  }

  read(file: string): void {
    this.scripts.push(file);
    this.follow(readTextFile(file), file);
  }

  follow(script: string, file: string): void {
    let line = 1;
    for (const [statement, name, appends, written] of script.matchAll(STATEMENT)) {
      const origin = `${file}:${line}`;
      line += statement.split("\n").length;
      if (BLOCK_START.test(statement)) this.#conditions++;
      if (BLOCK_END.test(statement) && this.#conditions > 0) this.#conditions--;
      if (name !== undefined) this.#assign(name, appends ? `\${${name}}${written}` : written, origin);
      else if (/^[^#]*["'\s=]-D/.test(statement)) {
        throw configError(origin, 'Keeper does not run this script, and reads a -D flag only from NAME="value"');
      } else this.#source(SOURCE.exec(statement)?.[1], origin);
    }
  }

  propertiesOf(name: string): Property[] {
    const { value: flags = "", origin = name } = this.variables.get(name) ?? {};
    // The start script leaves its variables unquoted, so the shell splits them at blanks and keeps any quotes.
    const words = JAVAS_OWN.includes(name) ? unquotedWords(flags) : flags.split(/\s+/);
    const isFromScript = origin !== name;
    return words.flatMap((word) => {
      const [, key, value = ""] = /^-D([^=]+)(?:=(.*))?$/.exec(word) ?? [];
      return key === undefined
        ? []
        : { key, value, origin, isFlag: true, isComputed: isFromScript && COMPUTED.test(value) };
    });
  }

  #assign(name: string, written: string, origin: string): void {
    const before = new Set(this.propertiesOf(name).map(flagOf));
    this.variables.set(name, { value: expand(written, origin, this.variables), origin });
    const guards = this.propertiesOf(name).filter(isGuard);
    if (written.includes("-D")) this.guards.push(...guards);
    const opener = guards.find((guard) => OPENS_ACLS.test(guard.key) && !before.has(flagOf(guard)));
    if (opener === undefined || this.#conditions === 0) return;
    throw fault(opener, "lets clients past ACLs under a condition, which Keeper cannot test; remove one of the two");
  }

  #source(written: string | undefined, origin: string): void {
    if (written === undefined) return;
    if (this.scripts.length >= MAX_SCRIPTS) throw configError(origin, `takes in more than ${MAX_SCRIPTS} scripts`);
    const file = expand(written, origin, this.variables);
    if (existsSync(file)) return this.read(file);
    // A plain path to nothing is common, behind a test for it.
    if (isAbsolute(file) && !/[$`]/.test(written)) return;
    throw configError(
      origin,
      "Keeper does not run this script, and cannot tell which file this is; write its full path",
    );
  }
}

function flagOf({ key, value }: Property): string {
  return `${key}=${value}`;
}

function unquotedWords(flags: string): string[] {
  const words = flags.match(/(?:"[^"]*"|'[^']*'|[^\s"'])+/g) ?? [];
  return words.map((word) => word.replace(/"([^"]*)"|'([^']*)'/g, "$1$2"));
}

function expand(written: string, origin: string, variables: ReadonlyMap<string, Variable>): string {
  let length = 0;
  const fill = (_: string, escaped?: string, plain?: string, braced?: string, fallback?: string): string => {
    const text = escaped?.replace("\n", "") ?? (variables.get(plain ?? braced ?? "")?.value || fallback) ?? "";
    length += text.length;
    if (length > MAX_VALUE_LENGTH) throw configError(origin, `the value is longer than ${MAX_VALUE_LENGTH} characters`);
    return text;
  };
  return written.replace(PART, (_, single?: string, double?: string, bare?: string) => {
    return single ?? (double ?? bare ?? "").replace(EXPANSION, fill);
  });
}
