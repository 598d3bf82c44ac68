import type { Client } from "../../keeper/client/index.js";
import { walk } from "../../keeper/client/subtree.js";

export const OWNER = "owner:secret";

/** Each holds the same kinds of node, and is named after the file that they were last written to. */
export const PLACES = ["/in-snapshot", "/in-table", "/in-journal"];

/** A sample's `expected.json`: what a client saw just before the server was killed. */
export interface Expected {
  readonly nodes: Awaited<ReturnType<typeof readNodes>>;
  /** One for each place, which owns the ephemeral node there. */
  readonly sessions: { id: string; password: string; timeoutMs: number }[];
  /** As `keeper inspect` gave them. */
  readonly tree: { zxid: number; digest: number; sessions: number };
}

/** All that a client can read, but for the nodes that describe the server itself. */
export async function readNodes(client: Client) {
  const nodes = [];
  for await (const { path } of walk(client, "/")) {
    if (/^\/(zookeeper|keeper)(\/|$)/.test(path)) continue;
    const [{ data, stat }, { acl }] = await Promise.all([client.getData(path), client.getAcl(path)]);
    const ephemeralOwner = String(stat.ephemeralOwner);
    nodes.push({ path, hex: data && data.toString("hex"), stat: { ...stat, ephemeralOwner }, acl });
  }
  return nodes;
}
