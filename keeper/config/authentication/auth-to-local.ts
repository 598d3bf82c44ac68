/** From a Kerberos principal to the name that ACLs use, by `auth_to_local` rules as ZooKeeper reads them. */
import { splitPrincipal } from "../../protocol/principal.js";

export type NameRule =
  | "DEFAULT"
  | {
      /** It applies to principals of this many components. */
      readonly components: number;
      /** `$0` is the realm, `$1` and `$2` are the components. */
      readonly format: string;
      readonly filter: RegExp | undefined;
      readonly from: RegExp | undefined;
      /** In Java's syntax: `$1` is a group, and a backslash escapes. */
      readonly to: string;
    };

export interface Naming {
  readonly rules: readonly NameRule[];
  readonly removesHost: boolean;
  readonly removesRealm: boolean;
}

const SYNTAX = "DEFAULT or RULE:[n:format](regex)s/from/to/g";

/** Throws what it expected. */
export function parseNameRules(text: string): NameRule[] {
  const pattern = /\s*(?:DEFAULT|RULE:\[(\d+):([^\]]*)\](?:\(([^)]*)\))?(?:s\/([^/]*)\/([^/]*)\/(g)?)?)\s*/y;
  const rules: NameRule[] = [];
  while (pattern.lastIndex < text.length) {
    const fault = (what: string): Error => new Error(`a list of ${SYNTAX} (rule ${rules.length + 1} ${what})`);
    const match = pattern.exec(text);
    if (match === null) throw fault("is neither");
    const [, count, format, filter, from, to = "", global = ""] = match;
    if (count === undefined) {
      rules.push("DEFAULT");
      continue;
    }
    const components = Number(count);
    const numbers = [...format.matchAll(/\$(\d*)/g)].map(([, digits]) => parseInt(digits, 10));
    if (!numbers.every((number) => number <= components)) throw fault("has a $ that names no component");
    try {
      rules.push({
        components,
        format,
        filter: filter === undefined ? undefined : new RegExp(`^(?:${compile(filter, "").source})$`, "u"),
        from: from === undefined ? undefined : compile(from, global),
        to,
      });
    } catch {
      throw fault("has a regular expression that is broken, or that only Java knows");
    }
  }
  return rules;
}

/**
 * The `u` flag makes an error of what only Java knows, such as `\Q`, where it would otherwise match a letter. But it also
 * refuses needless escapes such as `\@`, so each escaped sign is written by its code.
 */
function compile(source: string, flags: string): RegExp {
  const hex = (sign: string): string => `\\u{${sign.codePointAt(0)?.toString(16)}}`;
  if (source.includes("&&")) throw new Error("Java intersects classes with &&");
  return new RegExp(
    source.replace(/\\([^A-Za-z\d])/gu, (_, sign: string) => hex(sign)),
    `${flags}u`,
  );
}

/** Where no rule gives a simple name, the whole principal is kept, so a foreign realm's user cannot pass for a local one. */
export function localName(principal: string, naming: Naming, defaultRealm: string | undefined): string {
  const parts = splitPrincipal(principal);
  if (parts?.realm === undefined) return principal;
  const { name, host, realm } = parts;
  const values = host === undefined ? [realm, name] : [realm, name, host];
  for (const rule of naming.rules) {
    const short = rule === "DEFAULT" ? (realm === defaultRealm ? name : undefined) : applyRule(rule, values);
    if (short === undefined) continue;
    if (/[/@]/.test(short)) break;
    return (
      short + (host === undefined || naming.removesHost ? "" : `/${host}`) + (naming.removesRealm ? "" : `@${realm}`)
    );
  }
  return principal;
}

function applyRule(rule: Exclude<NameRule, "DEFAULT">, values: readonly string[]): string | undefined {
  if (rule.components !== values.length - 1) return undefined;
  const base = rule.format.replace(/\$(\d+)/g, (_, number: string) => values[Number(number)]);
  if (rule.filter?.test(base) === false) return undefined;
  if (rule.from === undefined) return base;
  const to = rule.to.replace(/\\(.)|\$0/gs, (_, escaped?: string) => (escaped === "$" ? "$$" : (escaped ?? "$&")));
  return base.replace(rule.from, to);
}
