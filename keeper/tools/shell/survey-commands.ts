/** Commands that read a whole subtree. */
import { posix } from "node:path";
import { readFeatures } from "../../client/features.js";
import type { Client } from "../../client/index.js";
import { childPath, type Visited, walk } from "../../client/subtree.js";
import { startProgress } from "../progress.js";
import { type Answer, command, type Commands, type Context } from "./command.js";
import { printableName } from "./text.js";

const DEFAULT_FAMILIES = 10;

async function survey(client: Client, root: string, context: Context, maxDepth?: number): Promise<Visited[]> {
  const nodes: Visited[] = [];
  const unreadable: string[] = [];
  const progress = startProgress("Reading");
  try {
    const options = { maxDepth, signal: context.signal, onUnreadable: (path: string) => unreadable.push(path) };
    for await (const node of walk(client, root, options)) progress.update(`${nodes.push(node)} nodes`);
  } finally {
    progress.finish();
  }
  for (const path of unreadable) context.warn(`No permission to list ${path}`);
  return nodes;
}

/** Each node below the root before its next sibling, with the lines that lead to it in a drawing. */
function* depthFirst(nodes: readonly Visited[]): Generator<{ path: string; branch: string }> {
  const childrenOf = new Map(nodes.map(({ path, children }) => [path, children]));
  const pending = [{ path: nodes[0].path, branch: "", indent: "" }];
  for (let node = pending.pop(); node; node = pending.pop()) {
    if (node.branch) yield node;
    const { path, indent } = node;
    (childrenOf.get(path) ?? []).toReversed().forEach((name, fromEnd) => {
      const [branch, trunk] = fromEnd === 0 ? ["└── ", "    "] : ["├── ", "│   "];
      pending.push({ path: childPath(path, name), branch: indent + branch, indent: indent + trunk });
    });
  }
}

function counted(rows: readonly { path: string; count: number }[]): Answer {
  return {
    text: rows.map(({ path, count }) => `${printableName(path)}\t${count}`).join("\n") || undefined,
    json: rows,
  };
}

export const surveyCommands: Commands = {
  lsr: command("[path]", "List every node below", async (client, args, context) => {
    const paths = Array.from(depthFirst(await survey(client, args.path(0), context)), ({ path }) => path);
    return { text: paths.map(printableName).join("\n") || undefined, json: paths };
  }),
  tree: command("[path] [depth]", "Draw the nodes below", async (client, args, context) => {
    const depth = args.integer(1, "depth", 1) ?? Infinity;
    const rows = [...depthFirst(await survey(client, args.path(0), context, depth - 1))];
    const lines = [args.path(0), ...rows.map(({ path, branch }) => branch + posix.basename(path))];
    return { text: lines.map(printableName).join("\n"), json: rows.map(({ path }) => path) };
  }),
  get_all_children_number: command("[path]", "Count every node below", async (client, args, context) => {
    // ClickHouse Keeper closes the connection on getAllChildrenNumber. It is recognised by having feature flags and no
    // /zookeeper.
    const canCount = !(await readFeatures(client)) || (await client.exists("/zookeeper"));
    const path = args.path(0);
    const count = canCount ? await client.getAllChildrenNumber(path) : (await survey(client, path, context)).length - 1;
    return { text: String(count), json: count };
  }),
  find_super_nodes: command(
    "threshold [path]",
    "Find nodes with at least that many children",
    async (client, args, context) => {
      const threshold = args.integer(0, "threshold", 0) ?? 0;
      const nodes = await survey(client, args.path(1), context);
      const found = nodes.filter(({ children }) => children.length >= threshold);
      return counted(found.map(({ path, children }) => ({ path, count: children.length })));
    },
  ),
  find_big_family: command("[path] [n]", "Find the n (10) largest subtrees", async (client, args, context) => {
    const wanted = args.integer(1, "n", 1) ?? DEFAULT_FAMILIES;
    const nodes = await survey(client, args.path(0), context);
    const sizes = new Map<string, number>();
    for (const { path, children } of nodes.toReversed()) {
      sizes.set(
        path,
        children.reduce((size, name) => size + (sizes.get(childPath(path, name)) ?? 0), 1),
      );
    }
    const families = nodes.map(({ path }) => ({ path, count: sizes.get(path) ?? 0 }));
    return counted(families.sort((a, b) => b.count - a.count).slice(0, wanted));
  }),
};
