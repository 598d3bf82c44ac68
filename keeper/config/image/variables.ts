import { configError } from "../document/element.js";
import { readTextFile } from "../document/text.js";
import type { ConfigSource } from "../types.js";
import type { Property } from "../zookeeper/properties.js";

/** A container's environment. As in the scripts of other images, an empty variable counts as not set. */
export class Variables {
  readonly env: ConfigSource["env"];

  constructor(env: ConfigSource["env"]) {
    this.env = env;
  }

  hasAny(names: readonly string[]): boolean {
    return names.some((name) => this.env[name] || this.env[`${name}_FILE`]);
  }

  /** `NAME_FILE` names a file that holds the value, and beats `NAME`. */
  get(name: string): string | undefined {
    const file = this.env[`${name}_FILE`];
    return (file ? readTextFile(file).replace(/\n+$/, "") : this.env[name]) || undefined;
  }

  /** A mistyped switch is refused, since it may be the one that turns on authentication. */
  isOn(name: string): boolean {
    const value = this.get(name) ?? "no";
    if (!/^(yes|true|1|no|false|0)$/i.test(value)) throw configError(name, "must be yes or no");
    return /^(yes|true|1)$/i.test(value);
  }

  list(name: string): string[] {
    return this.get(name)?.match(/[^\s,;]+/g) ?? [];
  }

  /** The key of zoo.cfg that a variable stands for, if it has a value. */
  asKey(name: string, key: string, fallback?: string): Property[] {
    const value = this.get(name)?.trim() ?? fallback;
    return value === undefined ? [] : [{ key, value, origin: name }];
  }
}

/** Variables by name, each with its key in zoo.cfg and the image's default. */
export type KeyTable = Readonly<Record<string, readonly [key: string, fallback?: string]>>;

export function keysOf(table: KeyTable, variables: Variables): Property[] {
  return Object.entries(table).flatMap(([name, [key, fallback]]) => variables.asKey(name, key, fallback));
}
