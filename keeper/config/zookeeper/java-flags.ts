/** The `-D` properties that ZooKeeper's start script would pass to Java. */
import { existsSync } from "node:fs";
import { dirname, join } from "node:path";
import { configError } from "../document/element.js";
import { readTextFile } from "../document/text.js";
import type { ConfigSource } from "../types.js";
import type { Property } from "./properties.js";

/** The start script runs these if they lie beside zoo.cfg. The first is Debian's. */
const SCRIPTS = ["environment", "zookeeper-env.sh", "java.env"];
const MAX_VALUE_LENGTH = 128 * 1024;
/** A comment, an assignment with its name and value, or any other line. */
const STATEMENT =
  /^[ \t]*(?:#.*|(?:export[ \t]+)?(\w+)=((?:"(?:[^"\\]|\\[^])*"|'[^']*'|\\[^]|[^\s"'\\;])*)[ \t;]*(?:#.*)?$|.*)/gm;
const PART = /'([^']*)'|"((?:[^"\\]|\\[^])*)"|((?:\\[^]|[^"'\\])+)/g;
const EXPANSION = /\\([^])|\$(\w+)|\$\{(\w+)(?::?-([^{}]*))?\}/g;

interface Variable {
  readonly value: string;
  readonly origin: string;
}

export function scriptsBeside(file: string): string[] {
  return SCRIPTS.map((name) => join(dirname(file), name)).filter((script) => existsSync(script));
}

export function readJavaProperties(file: string, env: ConfigSource["env"]): Property[] {
  const variables = new Map<string, Variable>([["ZOOCFGDIR", { value: dirname(file), origin: file }]]);
  for (const [name, value] of Object.entries(env)) variables.set(name, { value: value ?? "", origin: name });
  const scripts = scriptsBeside(file);
  for (const script of scripts) followAssignments(readTextFile(script), script, variables);
  // In the order of Java's command line, where the last of a repeated property counts.
  const names = [
    ...(file.endsWith(".properties") ? ["KAFKA_OPTS"] : []),
    ...(scripts.includes(join(dirname(file), "environment")) ? ["JAVA_OPTS"] : []),
    "SERVER_JVMFLAGS",
    "JVMFLAGS",
  ];
  return names.flatMap((name) => variables.get(name) ?? []).flatMap(propertiesIn);
}

/** The start script leaves the variables unquoted, so the shell splits them at blanks and keeps any quotes. */
function propertiesIn({ value: flags, origin }: Variable): Property[] {
  return flags.split(/\s+/).flatMap((word) => {
    const [, key, value = ""] = /^-D([^=]+)(?:=(.*))?$/.exec(word) ?? [];
    return key === undefined ? [] : { key, value, origin };
  });
}

/** Reads a script's assignments without running it. A property that is set in any other way might guard something. */
export function followAssignments(script: string, file: string, variables: Map<string, Variable>): void {
  let line = 1;
  for (const [statement, name, written] of script.matchAll(STATEMENT)) {
    const origin = `${file}:${line}`;
    line += statement.split("\n").length;
    if (name !== undefined) variables.set(name, { value: expand(written, origin, variables), origin });
    else if (/^[^#]*["'\s=]-D/.test(statement)) {
      throw configError(origin, 'Keeper does not run this script, and reads a -D flag only from NAME="value"');
    }
  }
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
