/** Java's JAAS login configuration: `Section { module.Class required key="value" …; };`. It holds passwords. */
import { configError } from "./document/element.js";
import { readTextFile } from "./document/text.js";

export interface JaasEntry {
  /** The login module's class. */
  readonly module: string;
  readonly options: ReadonlyMap<string, string>;
  /** `file:line`. */
  readonly origin: string;
}

/** The value of a Java system property. */
export type PropertyLookup = (name: string) => string | undefined;

interface Token {
  readonly kind: "text" | "{" | "}" | "=" | ";" | "end";
  readonly text: string;
  readonly line: number;
}

const ACCOUNT_PREFIX = "user_";
const CONTROL_FLAG = /^(required|requisite|sufficient|optional)$/i;
const ESCAPES: Record<string, string> = { a: "\x07", b: "\b", f: "\f", n: "\n", r: "\r", t: "\t", v: "\v" };

/** The entries of one section, with `${property}` filled in. None if the file has no such section. */
export function readJaasSection(
  file: string,
  section: string,
  property: PropertyLookup = () => undefined,
): JaasEntry[] {
  const entries = parseJaas(readTextFile(file), file).get(section) ?? [];
  return entries.map((entry) => {
    const options = [...entry.options].map(([key, value]) => [key, expand(entry, key, value, property)] as const);
    return { ...entry, options: new Map(options) };
  });
}

/** The passwords by user. Each option `user_NAME` is an account, whatever its module, and the last one counts. */
export function accountsOf(entries: readonly JaasEntry[]): Map<string, string> {
  const options = entries.flatMap((entry) => [...entry.options]).filter(([key]) => key.startsWith(ACCOUNT_PREFIX));
  return new Map(options.map(([key, password]) => [key.slice(ACCOUNT_PREFIX.length), password]));
}

export function isKerberos(entry: JaasEntry): boolean {
  return entry.module.endsWith(".Krb5LoginModule");
}

/** An error names the line and the key, and never quotes what it found, which may be a password. */
export function parseJaas(text: string, file: string): Map<string, JaasEntry[]> {
  const tokens = tokenize(text, file);
  let ahead = tokens.next().value;
  let lastLine = 1;
  const isAhead = (kind: Token["kind"]): boolean => ahead.kind === kind;
  const take = (kind: Token["kind"], expected: string): Token => {
    const token = ahead;
    if (token.kind !== kind) throw configError(`${file}:${lastLine}`, `expected ${expected}`);
    lastLine = token.line;
    ahead = tokens.next().value;
    return token;
  };
  const takeEntry = (section: string): JaasEntry => {
    const { text: module, line } = take("text", `a login module, or the "}" that ends ${section}`);
    const flags = "required, requisite, sufficient or optional after the login module";
    if (!CONTROL_FLAG.test(take("text", flags).text)) throw configError(`${file}:${lastLine}`, `expected ${flags}`);
    const options = new Map<string, string>();
    let place = "the login module";
    while (!isAhead(";")) {
      const key = take("text", `";" or another option after ${place}`).text;
      take("=", `"=" in the option after ${place}; a value with blanks needs double quotes`);
      options.set(key, take("text", `a value for ${key}`).text);
      place = key;
    }
    take(";", '";"');
    return { module, options, origin: `${file}:${line}` };
  };

  const sections = new Map<string, JaasEntry[]>();
  while (!isAhead("end")) {
    lastLine = ahead.line;
    const { text: name, line } = take("text", "the name of a section, such as Server");
    take("{", '"{" after the name of a section');
    if (sections.has(name)) throw configError(`${file}:${line}`, `the section ${name} is given twice`);
    const entries: JaasEntry[] = [];
    while (!isAhead("}")) entries.push(takeEntry(name));
    take("}", '"}"');
    take(";", `";" after the "}" that ends ${name}`);
    sections.set(name, entries);
  }
  return sections;
}

function* tokenize(text: string, file: string): Generator<Token, Token> {
  // Blanks or a comment, else a sign, a word or an opening quote.
  const pattern = /(\s+|\/\/.*|\/\*[^]*?\*\/)|([{}=;])|([\w$*.\u00a1-\uffff-]+)|"/y;
  let line = 1;
  while (pattern.lastIndex < text.length) {
    const start = pattern.lastIndex;
    const [whole, blank, sign, word] = pattern.exec(text) ?? [];
    if (whole === undefined) {
      const fault = text.startsWith("/*", start) ? "a comment is never closed" : "a character is out of place";
      throw configError(`${file}:${line}`, `${fault}; values take double quotes, and comments are // or /* */`);
    }
    if (blank !== undefined) line += blank.split("\n").length - 1;
    else if (sign !== undefined) yield { kind: sign as Token["kind"], text: sign, line };
    else if (word !== undefined) yield { kind: "text", text: word, line };
    else {
      const end = closingQuote(text, start);
      if (end === undefined) throw configError(`${file}:${line}`, "a quote is not closed on its line");
      pattern.lastIndex = end + 1;
      yield { kind: "text", text: unescape(text.slice(start + 1, end)), line };
    }
  }
  return { kind: "end", text: "", line };
}

function closingQuote(text: string, opening: number): number | undefined {
  for (let at = opening + 1; at < text.length && text[at] !== "\n"; at++) {
    if (text[at] === '"') return at;
    if (text[at] === "\\" && text[at + 1] !== "\n") at++;
  }
  return undefined;
}

function unescape(quoted: string): string {
  return quoted.replace(/\\(?:([0-3][0-7]{2}|[0-7]{1,2})|(.))/gs, (_, octal: string | undefined, other: string) =>
    octal === undefined ? (ESCAPES[other] ?? other) : String.fromCharCode(parseInt(octal, 8)),
  );
}

function expand({ origin }: JaasEntry, key: string, value: string, property: PropertyLookup): string {
  if ((key + value).includes("\uFFFD")) throw configError(origin, `${key} is not valid UTF-8; save the file as UTF-8`);
  // Java leaves `${{…}}` as it is.
  return value.replace(/\$\{([^{}]*)\}/g, (_, name: string) => {
    const found = name === "/" ? "/" : property(name);
    if (found === undefined) throw configError(origin, `${key} refers with \${…} to a Java property that is not set`);
    return found;
  });
}
