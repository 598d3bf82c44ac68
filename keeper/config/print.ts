import type { Element } from "./document/element.js";
import type { SettingsReader } from "./reader.js";

const ESCAPES: Record<string, string> = { "&": "&amp;", "<": "&lt;", ">": "&gt;" };

export function escapeXml(text: string): string {
  return text.replace(/[&<>\p{Cc}]/gu, (character) => ESCAPES[character] ?? `&#${character.charCodeAt(0)};`);
}

/** The merged tree as XML. Ignored elements are printed by name only, since they may hold secrets. */
export function printMerged(reader: SettingsReader): string {
  const linesOf = (element: Element): string[] => {
    const { name, children } = element;
    if (!reader.used.has(element)) return [`<!-- ${escapeXml(name)}: ignored -->`];
    if (reader.secrets.has(element) || element.attributes.has("hide_in_preprocessed")) {
      return [`<${name}><!-- hidden --></${name}>`];
    }
    if (children.length === 0) return [`<${name}>${escapeXml(element.text.trim())}</${name}>`];
    return enclose(name, children);
  };
  const enclose = (name: string, children: Element[]): string[] => [
    `<${name}>`,
    ...children.flatMap(linesOf).map((line) => `    ${line}`),
    `</${name}>`,
  ];
  return enclose("clickhouse", reader.root.children).join("\n");
}
