import { createRequire } from "node:module";
import type * as FastXml from "fast-xml-parser";
import { configError, createElement, MAX_DEPTH, type Element } from "./element.js";

// The package's CommonJS build is one file, and loads faster than its tree of modules.
const { XMLParser, XMLValidator } = createRequire(import.meta.url)("fast-xml-parser") as typeof FastXml;
const POSITION = XMLParser.getMetaDataSymbol() as symbol;
const TEXT = "#text";
const ATTRIBUTES = ":@";
/** Markup in which tags mean nothing. */
const OPAQUE_KINDS = [
  { name: "comment", start: "<!--", end: "-->" },
  { name: "CDATA section", start: "<![CDATA[", end: "]]>" },
  { name: "processing instruction", start: "<?", end: "?>" },
];
const OPAQUE_MARKUP = /<!--.*?(?:-->|$)|<!\[CDATA\[.*?(?:\]\]>|$)|<\?.*?(?:\?>|$)/gs;
/** The declaration of a parameter entity, or of one that stands for another file. */
const FOREIGN_ENTITY = /<!ENTITY\s+(?:%|[^\s<]+\s+(?:SYSTEM|PUBLIC)\s)(?:[^<>"']|"[^"]*"|'[^']*'){0,1000}>/;

/** One key is the tag's name and holds its content. */
type ParsedNode = Record<string | symbol, unknown>;

/** Returns the root element, or undefined if there is nothing but comments and white space. */
export function parseXml(source: string, file: string, warnings: string[]): Element | undefined {
  // People put comments and blank lines above the declaration, where XML allows none.
  const undeclared = source.replace(/<\?xml\s[^>]*\?>/, lineEndsOf);
  refuseUnclosedMarkup(undeclared, file);
  const text = withoutIgnoredMarkup(undeclared, file, warnings);
  if (text.replace(OPAQUE_MARKUP, (markup) => (markup.startsWith("<![") ? markup : "")).trim() === "") return undefined;
  const verdict = XMLValidator.validate(text);
  if (verdict !== true) {
    throw configError(`${file}:${verdict.err.line}`, `is not well-formed XML: ${explain(verdict.err.msg)}`);
  }
  const lineAt = lineCounter(text);
  const document = createElement("", file);
  fill(document, parseNodes(text, file), (offset) => `${file}:${lineAt(offset)}`);
  const [root, second] = document.children;
  if (root === undefined) throw configError(file, "is not well-formed XML: it has no root element");
  if (second !== undefined) throw configError(second.origin, `<${second.name}> lies outside the root element`);
  return root;
}

function lineEndsOf(text: string): string {
  return text.replace(/[^\n]/g, "");
}

/** ClickHouse passes over these. The parser would refuse such entities, and an instruction with a lone quote. */
function withoutIgnoredMarkup(text: string, file: string, warnings: string[]): string {
  const lineAt = lineCounter(text);
  const markups = new RegExp(`${OPAQUE_MARKUP.source}|${FOREIGN_ENTITY.source}`, "gs");
  return text.replace(markups, (markup: string, offset: number) => {
    if (markup.startsWith("<?")) return `<!--${lineEndsOf(markup)}-->`;
    if (!markup.startsWith("<!ENTITY")) return markup;
    warnings.push(`${file}:${lineAt(offset)}: this entity is NOT in force; use include_from to read another file`);
    return lineEndsOf(markup);
  });
}

/** The validator lets these pass, and the parser then skips all up to the next end mark or the end of the file. */
function refuseUnclosedMarkup(text: string, file: string): void {
  for (const { 0: markup, index } of text.matchAll(OPAQUE_MARKUP)) {
    const { name, start, end } = OPAQUE_KINDS.find((kind) => markup.startsWith(kind.start)) ?? OPAQUE_KINDS[0];
    const content = markup.slice(start.length);
    // A comment that holds the start of another has most likely lost its own end.
    if (content.endsWith(end) && !(name === "comment" && content.slice(0, -end.length).includes(start))) continue;
    throw configError(
      `${file}:${lineCounter(text)(index)}`,
      `is not well-formed XML: a ${name} is not closed by ${end}`,
    );
  }
}

/** The content of an element, given as text. What is not well-formed, such as a password with `&`, stays text. */
export function parseXmlContent(content: string, origin: string): Element {
  const holder = createElement("", origin);
  const wrapped = `<content>${content}</content>`;
  if (XMLValidator.validate(wrapped) !== true) return createElement("", origin, content);
  fill(holder, parseNodes(wrapped, origin), () => origin);
  return holder.children[0];
}

function parseNodes(text: string, origin: string): ParsedNode[] {
  const parser = new XMLParser({
    preserveOrder: true,
    ignoreAttributes: false,
    attributeNamePrefix: "",
    parseTagValue: false,
    trimValues: false,
    ignoreDeclaration: true,
    ignorePiTags: true,
    captureMetaData: true,
    // Without this, `&#65;` is left as it stands.
    htmlEntities: true,
    maxNestedTags: MAX_DEPTH,
  });
  try {
    return parser.parse(text) as ParsedNode[];
  } catch (error) {
    throw configError(origin, `cannot be read as XML: ${(error as Error).message}`);
  }
}

function fill(parent: Element, nodes: ParsedNode[], originAt: (offset: number) => string): void {
  for (const node of nodes) {
    if (TEXT in node) {
      parent.text += String(node[TEXT]);
      continue;
    }
    const name = Object.keys(node).find((key) => key !== ATTRIBUTES) ?? "";
    const element = createElement(name, originAt((node[POSITION] as FastXml.XMLMetaData).startIndex ?? 0));
    for (const [key, value] of Object.entries(node[ATTRIBUTES] ?? {})) element.attributes.set(key, String(value));
    fill(element, node[name] as ParsedNode[], originAt);
    parent.children.push(element);
  }
}

/** Offsets must be asked for in rising order. */
function lineCounter(text: string): (offset: number) => number {
  let line = 1;
  let counted = 0;
  return (offset) => {
    for (; counted < offset; counted++) if (text[counted] === "\n") line++;
    return line;
  };
}

/** The validator reports several unclosed tags as a JSON list. */
function explain(message: string): string {
  const unclosed = /^Invalid '\[(.*)\]' found\.$/s.exec(message)?.[1];
  return unclosed === undefined ? message : `Unclosed tags ${unclosed.replace(/\s+/g, " ").trim()}.`;
}
