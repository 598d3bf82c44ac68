/** Parses YAML as leniently as ClickHouse does, where the text has only one meaning. */
import type * as Yaml from "yaml";

const OPTIONS = {
  // Every scalar stays text, whatever it looks like and however it is tagged.
  schema: "failsafe",
  resolveKnownTags: false,
  // Pretty errors would quote the line, which may hold a secret.
  prettyErrors: false,
  // Repeated keys are repeated elements.
  uniqueKeys: false,
  strict: false,
};
/** Each repair parses the file again, so their number times the file's length is limited. */
const MAX_REPARSED_CHARACTERS = 2_000_000;
/** Deeper than any key. Inside brackets and quotes, the spaces that start a line mean nothing. */
const INDENT = " ".repeat(128);

export interface ParsedYaml {
  readonly first: Yaml.Document;
  readonly later: Yaml.Document[];
  readonly lines: Yaml.LineCounter;
}

/** If the first document cannot be repaired, it comes with the errors of the text as it was written. */
export function parseLeniently(yaml: typeof Yaml, source: string): ParsedYaml {
  const asWritten = parse(yaml, source);
  let parsed = asWritten;
  let text: string | undefined = source;
  for (let spent = 0; parsed.first.errors.length > 0; spent += text.length) {
    text = spent < MAX_REPARSED_CHARACTERS ? repair(text, parsed.first.errors[0]) : undefined;
    if (text === undefined) return asWritten;
    parsed = parse(yaml, text);
  }
  return parsed;
}

function parse(yaml: typeof Yaml, text: string): ParsedYaml {
  const lines = new yaml.LineCounter();
  const options = { ...OPTIONS, lineCounter: lines };
  const [first = yaml.parseDocument(text, options), ...later] = yaml.parseAllDocuments(text, options);
  return { first, later, lines };
}

/** Adds and removes no line, so that messages keep their line numbers. */
function repair(text: string, { code, message, pos: [at] }: Yaml.YAMLError): string | undefined {
  if (code === "BAD_DQ_ESCAPE" && text.startsWith("\\'", at)) return text.slice(0, at) + text.slice(at + 1);
  // The standard wants the further lines of a [list], {map} or "text" indented below their key.
  if (!/must be sufficiently indented|^Missing closing .quote/.test(message)) return undefined;
  const gap = text.slice(at).search(/\S/);
  const lineStart = text.lastIndexOf("\n", at + gap) + 1;
  if (gap < 0 || text.startsWith(INDENT, lineStart) || text.slice(lineStart, at + gap).trim() !== "") return undefined;
  return text.slice(0, lineStart) + INDENT + text.slice(lineStart);
}
