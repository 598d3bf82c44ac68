import { isUtf8 } from "node:buffer";
import { StringDecoder } from "node:string_decoder";
import { jsonReply, textReply, type Reply } from "../reply.js";
import type { HttpSource } from "../source.js";

const MAX_CHILDREN_SHOWN = 1000;
const MAX_NAME_CHARACTERS_SHOWN = 1024 * 1024;
const MAX_DATA_BYTES_SHOWN = 64 * 1024;

function describeData(data: Buffer): object {
  const shown = data.subarray(0, MAX_DATA_BYTES_SHOWN);
  // The decoder holds back a character that the limit has cut in two.
  const content = isUtf8(data) ? { text: new StringDecoder().write(shown) } : { hex: shown.toString("hex") };
  return { ...content, bytes: data.length, bytesShown: shown.length };
}

function namesThatFit(names: readonly string[]): string[] {
  let characters = 0;
  return names.filter((name) => (characters += name.length) <= MAX_NAME_CHARACTERS_SHOWN).sort();
}

export async function znodeReply(source: HttpSource, path: string): Promise<Reply> {
  if (!path.startsWith("/")) return textReply(400, "A path starts with a slash.");
  if (source.condition().kind !== "serving") return textReply(503, "This server is not serving requests.");
  const znode = await source.browse(path, MAX_CHILDREN_SHOWN);
  if (znode === "missing") return textReply(404, "There is no such znode.");
  if (znode === "denied") return textReply(403, "The ACL of this znode does not let everyone read it.");
  const { stat, data, childCount, children } = znode;
  return jsonReply(200, { stat, data: data && describeData(data), childCount, children: namesThatFit(children) });
}
