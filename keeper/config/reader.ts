import { readDocument } from "./document/document.js";
import { childrenNamed, configError, type Element } from "./document/element.js";
import type { Setting, Table, ValuesOf } from "./settings.js";
import type { ConfigSource } from "./types.js";
import type { Parser } from "./values.js";

const MAX_QUOTED_CHARACTERS = 80;

/** Reads typed values from the merged tree, and remembers what was asked for and what was found. */
export class SettingsReader {
  readonly mainFile: string | undefined;
  readonly root: Element;
  readonly warnings: string[];
  readonly files: string[];
  readonly used = new Set<Element>();
  readonly secrets = new Set<Element>();
  /** The names that have a meaning under each element. */
  readonly knownNames = new Map<Element, Set<string>>();
  /** Every setting that was asked for, by its full name. */
  readonly knownPaths = new Set<string>();
  /** The values of the settings that a reload cannot change. */
  readonly startOnly = new Map<string, unknown>();

  constructor(mainFile: string | undefined, source: ConfigSource) {
    const document = readDocument(mainFile, source);
    this.mainFile = mainFile;
    this.root = document.root;
    this.warnings = document.warnings;
    this.files = document.files;
  }

  /** Of repeated elements the first counts, as in ClickHouse. */
  find(path: string, from: Element = this.root): Element | undefined {
    let element: Element | undefined = from;
    for (const name of path === "" ? [] : path.split(".")) {
      if (element === undefined) break;
      this.#know(element, name);
      element = childrenNamed(element, name)[0];
      if (element !== undefined) this.used.add(element);
    }
    return element;
  }

  section<Settings extends Table>(path: string, table: Settings, parent = this.find(path)): ValuesOf<Settings> {
    const values = Object.entries(table).map(([name, setting]) => {
      const fullName = path === "" ? name : `${path}.${name}`;
      const element = parent && this.find(name, parent);
      const isSet = element !== undefined && !this.#tolerate(element, fullName, setting);
      const value = isSet ? this.#parse(element, fullName, setting) : setting.fallback;
      this.knownPaths.add(fullName);
      if (!setting.live) this.startOnly.set(fullName, value);
      return [name, value];
    });
    return Object.fromEntries(values) as ValuesOf<Settings>;
  }

  /** A top-level setting that may be given several times. */
  repeated<Value>(name: string, parse: Parser<Value>): Value[] {
    this.#know(this.root, name);
    this.knownPaths.add(name);
    const values = childrenNamed(this.root, name).map((element) => {
      this.used.add(element);
      return this.#parse(element, name, { parse });
    });
    this.startOnly.set(name, values);
    return [...new Set(values)];
  }

  /** An error about a setting, placed where that is set or else where it should be. */
  fault(path: string, fault: string): Error {
    let nearest = this.root;
    for (const name of path.split(".")) {
      const [child] = childrenNamed(nearest, name);
      if (child === undefined) break;
      nearest = child;
    }
    return configError(nearest.origin, `${path} ${fault}`);
  }

  warn(path: string, message: string): void {
    this.warnings.push(`${path} ${message}`);
  }

  #know(parent: Element, name: string): void {
    this.knownNames.set(parent, (this.knownNames.get(parent) ?? new Set<string>()).add(name));
  }

  #tolerate(element: Element, name: string, { tolerated }: Setting<unknown>): boolean {
    const text = element.text.trim();
    if (element.unresolved !== undefined || element.children.length > 0 || !tolerated?.test(text)) return false;
    this.warn(name, `cannot be ${JSON.stringify(text.slice(0, MAX_QUOTED_CHARACTERS))} here, so its default is used`);
    return true;
  }

  #parse<Value>(element: Element, name: string, setting: Pick<Setting<Value>, "parse" | "secret">): Value {
    const fail = (fault: string): Error => configError(element.origin, `${name} ${fault}`);
    if (setting.secret) this.secrets.add(element);
    if (element.unresolved !== undefined) throw fail(`has no value: ${element.unresolved}`);
    if (element.attributes.has("encrypted_by")) throw fail('is encrypted, which is not supported; use "from_env"');
    if (element.children.length > 0) throw fail("must be a value, but holds other elements");
    const text = element.text.trim();
    if (text.includes("\uFFFD")) throw fail("is not valid UTF-8; save the file as UTF-8");
    try {
      return setting.parse(text);
    } catch (error) {
      const shown = setting.secret ? "" : `, not ${JSON.stringify(text.slice(0, MAX_QUOTED_CHARACTERS))}`;
      throw fail(`must be ${(error as Error).message}${text === "" ? ", but is empty" : shown}`);
    }
  }
}
