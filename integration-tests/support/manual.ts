// The manual's pages, parsed, for the tests that run its examples and follow its links.
import { readdirSync, readFileSync } from "node:fs";
import type { ParserOptions } from "prettier";
import { parsers } from "prettier/plugins/markdown";

/** A node of the mdast syntax tree. */
export interface MarkdownNode {
  readonly type: string;
  readonly value?: string;
  readonly lang?: string;
  readonly url?: string;
  readonly children?: readonly MarkdownNode[];
}

export interface Example {
  readonly page: string;
  readonly language: string;
  readonly source: string;
}

export const PAGES = [
  "README.md",
  "CONTRIBUTING.md",
  ...readdirSync("docs").flatMap((name) => (name.endsWith(".md") ? [`docs/${name}`] : [])),
];

export const flatten = (node: MarkdownNode): MarkdownNode[] => [node, ...(node.children ?? []).flatMap(flatten)];

/** Every node of a page, in the order of the text. */
export async function nodesOf(page: string): Promise<MarkdownNode[]> {
  return flatten(await parsers.markdown.parse(readFileSync(page, "utf8"), {} as ParserOptions));
}

export async function examplesOf(...pages: string[]): Promise<Example[]> {
  const examples: Example[] = [];
  for (const page of pages) {
    for (const { type, lang, value = "" } of await nodesOf(page)) {
      if (type === "code" && lang) examples.push({ page, language: lang, source: value });
    }
  }
  return examples;
}

/** The commands of a shell example, without prompts, comments and output. */
export function commandsOf({ language, source }: Example): string[] {
  const lines = source.replaceAll(/ *\\\n */g, " ").split("\n");
  if (language === "sh") return lines.map((line) => line.replace(/ +# .*/, ""));
  return language === "console" ? lines.flatMap((line) => (line.startsWith("$ ") ? [line.slice(2)] : [])) : [];
}

/** An example of docs/other-clients.md, with these servers in place of keeper-1, keeper-2 and keeper-3. */
export async function clientExample(
  language: string,
  servers: readonly { host: string; port: number }[],
): Promise<string> {
  const [{ source }] = (await examplesOf("docs/other-clients.md")).filter((one) => one.language === language);
  return source.replaceAll(/keeper-(\d)(\D+)2181/g, (_, id, between) => {
    const { host, port } = servers[id - 1];
    return host + between + port;
  });
}
