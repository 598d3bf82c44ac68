import { hostname } from "node:os";
import { decrypt } from "./document/decrypt.js";
import { childrenNamed, configError, type Element } from "./document/element.js";
import type { Setting, Table, ValuesOf } from "./settings.js";
import type { Parser } from "./values.js";

const MAX_QUOTED_CHARACTERS = 80;
/** References to references could otherwise go round, or expand a small file without bound. */
const MAX_REFERENCES = 100;
const REFERENCE = /\$\{([^${}]+)\}/g;
const ENVIRONMENT = "system.env.";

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
  readonly #env: Readonly<NodeJS.ProcessEnv>;

  constructor(
    mainFile: string | undefined,
    document: Pick<SettingsReader, "root" | "warnings" | "files">,
    env: Readonly<NodeJS.ProcessEnv>,
  ) {
    this.#env = env;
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

  /** A setting that may be given several times. */
  repeated<Value>(path: string, parse: Parser<Value>): Value[] {
    const [name, ...above] = path.split(".").reverse();
    const parent = this.find(above.reverse().join("."));
    if (parent !== undefined) this.#know(parent, name);
    this.knownPaths.add(path);
    const values = childrenNamed(parent, name).map((element) => {
      this.used.add(element);
      return this.#parse(element, path, { parse });
    });
    this.startOnly.set(path, values);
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

  #tolerate(element: Element, name: string, setting: Setting<unknown>): boolean {
    if (!setting.tolerated?.test(this.#textOf(element, name, setting).trim())) return false;
    const text = element.text.trim();
    this.warn(name, `cannot be ${JSON.stringify(text.slice(0, MAX_QUOTED_CHARACTERS))} here, so its default is used`);
    return true;
  }

  #parse<Value>(element: Element, name: string, setting: Omit<Setting<Value>, "fallback">): Value {
    const text = this.#textOf(element, name, setting);
    try {
      return setting.parse(setting.verbatim ? text : text.trim());
    } catch (error) {
      // What is quoted is the text as written, since a reference may bring in a secret.
      const written = JSON.stringify(element.text.trim().slice(0, MAX_QUOTED_CHARACTERS));
      const shown = text.trim() === "" ? ", but is empty" : this.secrets.has(element) ? "" : `, not ${written}`;
      throw configError(element.origin, `${name} must be ${(error as Error).message}${shown}`);
    }
  }

  /** The element's text, decrypted, and with each `${other.setting}` filled in. */
  #textOf(start: Element, name: string, { secret }: Pick<Setting<unknown>, "secret">): string {
    const fail = (fault: string): Error => configError(start.origin, `${name} ${fault}`);
    let references = 0;
    const expand = (element: Element): string => {
      const method = element.attributes.get("encrypted_by");
      if (secret || method !== undefined) this.secrets.add(element);
      if (element.unresolved !== undefined) throw fail(`has no value: ${element.unresolved}`);
      if (element.children.length > 0) throw fail("must be a value, but holds other elements");
      if (method !== undefined) return this.#decrypt(method, element.text.trim(), fail);
      if (element.literal) return element.text;
      return element.text.replace(REFERENCE, (reference: string, path: string) => {
        if (++references > MAX_REFERENCES) throw fail(`refers to itself, or to more than ${MAX_REFERENCES} values`);
        const target = this.find(path);
        return target === undefined ? (this.#systemProperty(path) ?? reference) : expand(target);
      });
    };
    const text = expand(start);
    if (text.includes("\uFFFD")) throw fail("is not valid UTF-8; save the file as UTF-8");
    return text;
  }

  #systemProperty(path: string): string | undefined {
    if (path === "system.nodeName") return hostname();
    const variable = path.slice(ENVIRONMENT.length);
    return path.startsWith(ENVIRONMENT) && Object.hasOwn(this.#env, variable) ? this.#env[variable] : undefined;
  }

  #decrypt(method: string, hex: string, fail: (fault: string) => Error): string {
    const codecs = this.find("encryption_codecs");
    if (codecs !== undefined) this.secrets.add(codecs);
    try {
      return decrypt(method, hex, codecs);
    } catch (error) {
      throw fail(`cannot be decrypted: ${(error as Error).message}`);
    }
  }
}
