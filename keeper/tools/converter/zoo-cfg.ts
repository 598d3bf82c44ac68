/** From a zoo.cfg to the XML file that configures Keeper in the same way. */
import { resolve } from "node:path";
import type { Element } from "../../config/document/element.js";
import { readTextFile } from "../../config/document/text.js";
import { escapeXml } from "../../config/print.js";
import type { ConfigSource } from "../../config/types.js";
import { translateZooCfg as translate } from "../../config/zookeeper/document.js";

interface Translation {
  readonly xml: string;
  /** What the operator still has to do or know. */
  readonly notes: string[];
}

export function translateZooCfg(file: string, env: ConfigSource["env"] = process.env): Translation {
  const { root, warnings } = translate(resolve(file), readTextFile(file), env, { lenient: true });
  const xml = `${linesOf(root).join("\n")}\n`;
  const holdsSecrets = /<\w*(password|secret|superdigest)\w*>/i.test(xml);
  const notes = holdsSecrets ? ["The output holds passwords; let only Keeper's user read it"] : [];
  return { xml, notes: [...warnings, ...notes] };
}

function linesOf({ name, text, children }: Element): string[] {
  if (children.length === 0) return [`<${name}>${escapeXml(text)}</${name}>`];
  return [`<${name}>`, ...children.flatMap(linesOf).map((line) => `  ${line}`), `</${name}>`];
}
