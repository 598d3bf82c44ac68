import { isUtf8 } from "node:buffer";
import { StringDecoder } from "node:string_decoder";
import { digestUser } from "../../../../state/access/identities.js";
import type { AclEntry, ChildQuery } from "../../../../state/contract.js";
import { jsonReply, textReply, type Reply } from "../reply.js";
import type { HttpSource } from "../source.js";

const MAX_CHILDREN_SHOWN = 1000;
const MAX_NAME_BYTES_SHOWN = 1024 * 1024;
const MAX_ACL_ENTRIES_SHOWN = 1000;
const MAX_DATA_BYTES_SHOWN = 64 * 1024;

function describeData(data: Buffer): object {
  const shown = data.subarray(0, MAX_DATA_BYTES_SHOWN);
  // The decoder holds back a character that the limit has cut in two.
  const content = isUtf8(data) ? { text: new StringDecoder().write(shown) } : { hex: shown.toString("hex") };
  return { ...content, bytes: data.length, bytesShown: shown.length };
}

/** A hash lets its reader guess the password at leisure, so it is hidden even where the ACL lets everyone administer. */
function describeEntry({ scheme, id, permissions }: AclEntry): AclEntry {
  return { scheme, id: scheme === "digest" ? `${digestUser(id)}:x` : id, permissions };
}

/** An empty `before` asks for the last page. */
function childQuery(query: URLSearchParams, maxNames: number): ChildQuery {
  return {
    filter: query.get("filter") ?? undefined,
    cursor: query.get("before") ?? query.get("after") ?? undefined,
    backwards: query.has("before"),
    maxNames,
    maxBytes: MAX_NAME_BYTES_SHOWN,
  };
}

export async function znodeReply(source: HttpSource, query: URLSearchParams): Promise<Reply> {
  const path = query.get("path") ?? "/";
  if (!path.startsWith("/")) return textReply(400, "A path starts with a slash.");
  const limit = Number(query.get("limit") ?? MAX_CHILDREN_SHOWN);
  if (!Number.isInteger(limit) || limit < 0 || limit > MAX_CHILDREN_SHOWN) {
    return textReply(400, `The limit is a whole number from 0 to ${MAX_CHILDREN_SHOWN}.`);
  }
  if (source.condition().kind !== "serving") return textReply(503, "This server is not serving requests.");
  const znode = await source.browse(path, limit === 0 ? undefined : childQuery(query, limit));
  if (znode === "missing") return textReply(404, "There is no such znode.");
  if (znode === "denied") return textReply(403, "The ACL of this znode does not let everyone read it.");
  const { stat, data, acl, childCount } = znode;
  const { names = [], ...page } = znode.page ?? {};
  return jsonReply(200, {
    stat,
    data: data && describeData(data),
    acl: acl.slice(0, MAX_ACL_ENTRIES_SHOWN).map(describeEntry),
    aclCount: acl.length,
    childCount,
    children: names,
    page: znode.page && page,
  });
}
