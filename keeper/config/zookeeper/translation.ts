import { createElement, type Element } from "../document/element.js";
import { findOrCreate } from "../document/overrides.js";
import type { ConfigSource } from "../types.js";
import { MAX_INT32 } from "../values.js";
import { fault, printable, type Properties, type Property } from "./properties.js";

export interface TranslationOptions {
  /** The server's id if it has no `myid` file. */
  readonly defaultId?: Property;
  /** The result is for a person to finish, so a missing id and unknown security keys draw only warnings. */
  readonly lenient?: boolean;
}

/** A zoo.cfg on its way to the tree of elements that an XML file would give. */
export class Translation {
  readonly file: string;
  readonly properties: Properties;
  readonly env: ConfigSource["env"];
  readonly options: TranslationOptions;
  readonly root: Element;
  /** Every file that the result depends on. */
  readonly files: string[];
  readonly warnings: string[] = [];
  /** Whether ZooKeeper would run without a quorum. */
  standalone = false;
  readonly #texts = new Map<string, string>();

  constructor(file: string, properties: Properties, env: ConfigSource["env"], options: TranslationOptions = {}) {
    this.file = file;
    this.properties = properties;
    this.env = env;
    this.options = options;
    this.root = createElement("clickhouse", file);
    this.files = [file];
  }

  flag(key: string): boolean | undefined {
    const property = this.properties.take(key);
    if (property === undefined) return undefined;
    if (!/^(true|false)$/i.test(property.value)) throw fault(property, "must be true or false");
    return property.value.toLowerCase() === "true";
  }

  integer(key: string, min = 0, max = MAX_INT32): number | undefined {
    const property = this.properties.take(key);
    if (property === undefined) return undefined;
    const number = /^[+-]?\d+$/.test(property.value) ? Number(property.value) : NaN;
    if (number >= min && number <= max) return number;
    const hint = property.value.includes("#") ? "; a comment needs a line of its own" : "";
    throw fault(property, `must be a whole number from ${min} to ${max}${hint}`);
  }

  /** Sets the element at a path such as `a.b[1].c`. A fault in its value will name `from`, a property or its key. */
  set(path: string, value: string | number | boolean | undefined, from?: Property | string): void {
    if (value === undefined) return;
    const source = typeof from === "string" ? this.properties.peek(from) : from;
    const origin = source === undefined ? this.file : `${source.origin}: ${printable(source.key)}`;
    Object.assign(findOrCreate(this.root, path, origin, printable(path)), {
      text: String(value),
      origin,
      literal: true,
    });
    this.#texts.set(path, String(value));
  }

  get(path: string): string | undefined {
    return this.#texts.get(path);
  }

  copy(key: string, path: string): Property | undefined {
    const property = this.properties.take(key);
    this.set(path, property?.value, property);
    return property;
  }

  warn({ origin, key }: Property, message: string): void {
    this.warnings.push(`${origin}: ${printable(key)} ${message}`);
  }
}
