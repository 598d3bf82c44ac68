/** A subtree as JSON. docs/formats.md describes it. */
import { type Acl, OPEN_ACL } from "../../client/index.js";
import { Permission } from "../../protocol/codes.js";
import { MAX_COPIED_NODES, type NodeCopy, type Original } from "./copy.js";
import { dataAsJson, printableJson } from "./text.js";

const FORMAT = "keeper-subtree";
const VERSION = 1;
const NODE_KEYS = ["path", "data", "dataBase64", "acl", "nextSequence", "ephemeral"];
const PATH = /^(\/[^/]+)+$/;

/** Its path starts at the top of the subtree, which is `/`. */
export type ExportedNode = NodeCopy & Pick<Original, "isEphemeral">;

export interface SubtreeDocument {
  readonly format: string;
  readonly version: number;
  readonly nodes: readonly object[];
}

export function documentOf(nodes: readonly ExportedNode[]): SubtreeDocument {
  return {
    format: FORMAT,
    version: VERSION,
    nodes: nodes.map(({ path, data, acl, nextSequence, isEphemeral }) => ({
      path,
      ...dataAsJson(data),
      acl,
      nextSequence,
      ...(isEphemeral && { ephemeral: true }),
    })),
  };
}

/** A node to a line, so that two exports can be compared. */
export function formatDocument({ nodes, ...heading }: SubtreeDocument): string {
  return `${printableJson(heading).slice(0, -1)},"nodes":[\n${nodes.map(printableJson).join(",\n")}\n]}`;
}

/** Throws an Error that says what is wrong, and where. Parents come first. */
export function parseDocument(text: string): ExportedNode[] {
  const document: unknown = JSON.parse(text);
  if (!isObject(document) || document.format !== FORMAT) throw new Error(`it lacks "format": "${FORMAT}"`);
  if (document.version !== VERSION) throw new Error(`this release reads only "version": ${VERSION}`);
  const { nodes } = document;
  if (!Array.isArray(nodes) || nodes.length === 0) throw new Error('"nodes" must be a list that is not empty');
  if (nodes.length > MAX_COPIED_NODES) throw new Error(`it has more than ${MAX_COPIED_NODES} nodes`);
  const earlier = new Map<string, ExportedNode>();
  nodes.forEach((fields: unknown, at) => {
    try {
      const node = parseNode(fields);
      const parent = earlier.get(node.path.slice(0, node.path.lastIndexOf("/")) || "/");
      if (earlier.has(node.path)) throw new Error(`${node.path} is there twice`);
      if (node.path !== "/" && parent?.isEphemeral !== false) {
        throw new Error(`${node.path} must follow its parent, which cannot be ephemeral`);
      }
      earlier.set(node.path, node);
    } catch (cause) {
      throw new Error(`node ${at + 1}: ${(cause as Error).message}`, { cause });
    }
  });
  return [...earlier.values()];
}

function parseNode(fields: unknown): ExportedNode {
  if (!isObject(fields)) throw new Error("it is not an object");
  const stranger = Object.keys(fields).find((key) => !NODE_KEYS.includes(key));
  if (stranger !== undefined) throw new Error(`"${stranger}" is none of ${NODE_KEYS.join(", ")}`);
  const { path, acl = OPEN_ACL, nextSequence = 0, ephemeral = false } = fields;
  if (typeof path !== "string" || (path !== "/" && !PATH.test(path))) throw new Error('"path" must be like / or /a/b');
  if (!Array.isArray(acl) || !acl.every(isAclEntry)) throw new Error('"acl" must be a list of perms, scheme and id');
  if (!isWhole(nextSequence, Number.MAX_SAFE_INTEGER)) throw new Error('"nextSequence" must be a whole number');
  if (typeof ephemeral !== "boolean") throw new Error('"ephemeral" must be true or false');
  return { path, data: parseData(fields), acl, nextSequence, isEphemeral: ephemeral };
}

function parseData({ data, dataBase64 }: Record<string, unknown>): Buffer | null {
  if (dataBase64 === undefined) {
    if (data === null) return null;
    if (data === undefined || typeof data === "string") return Buffer.from(data ?? "");
    throw new Error('"data" must be a string or null');
  }
  if (data !== undefined) throw new Error('it has both "data" and "dataBase64"');
  // Node skips whatever is not Base64.
  const bytes = typeof dataBase64 === "string" ? Buffer.from(dataBase64, "base64") : undefined;
  if (bytes === undefined || bytes.toString("base64") !== dataBase64) throw new Error('"dataBase64" is not Base64');
  return bytes;
}

function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

function isWhole(value: unknown, most: number): value is number {
  return typeof value === "number" && Number.isInteger(value) && value >= 0 && value <= most;
}

function isAclEntry(entry: unknown): entry is Acl {
  return (
    isObject(entry) &&
    isWhole(entry.perms, Permission.All) &&
    typeof entry.scheme === "string" &&
    typeof entry.id === "string"
  );
}
