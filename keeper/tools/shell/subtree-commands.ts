/** Commands that change many nodes. */
import { readFeatures } from "../../client/features.js";
import { type Client, hasCode, op, tolerate } from "../../client/index.js";
import { childPath, deleteAll } from "../../client/subtree.js";
import { ErrorCode } from "../../protocol/codes.js";
import { type Command, command, type Commands } from "./command.js";
import { createCopies, listUpTo, MAX_COPIED_NODES, readOriginals } from "./copy.js";
import { printableName } from "./text.js";

const DEFAULT_REMOVAL_LIMIT = 100;
const MAX_STALE_BACKUP_NODES = 2 ** 31 - 1;
const BACKUPS = "/clickhouse/backups";

async function removeSubtree(client: Client, root: string, limit: number, signal: AbortSignal): Promise<void> {
  const tooLarge = new Error(`${root} has more than ${limit} nodes, so nothing was deleted. Give a higher limit`);
  if ((await readFeatures(client))?.has("remove_recursive")) {
    return client.removeRecursive(root, limit).catch((error: unknown) => {
      throw hasCode(error, ErrorCode.NotEmpty) ? tooLarge : error;
    });
  }
  const paths = await listUpTo(client, root, limit, signal);
  if (!paths) throw tooLarge;
  await deleteAll(client, paths);
}

function transfer(summary: string, { move, recursive }: { move: boolean; recursive: boolean }): Command {
  return command("src dest", summary, async (client, args, context) => {
    const [source, target] = [args.path(0), args.path(1)];
    if ((move || recursive) && target.startsWith(childPath(source, ""))) {
      throw new Error(`${target} lies inside ${source}`);
    }
    const paths = recursive ? await listUpTo(client, source, MAX_COPIED_NODES, context.signal) : [source];
    if (!paths) throw new Error(`${source} has more than ${MAX_COPIED_NODES} nodes, too many for one transaction`);

    const originals = await readOriginals(client, paths);
    const ephemeral = originals.find(({ isEphemeral }) => isEphemeral);
    if (move && ephemeral) throw new Error(`${ephemeral.path} is ephemeral: only its session can recreate it`);
    const copies = originals.map((node) => ({ ...node, path: target + node.path.slice(source.length) }));
    const guards = originals.map(({ path, version }) => (move ? op.delete : op.check)(path, version));
    await createCopies(context, copies, { alongside: guards.reverse() });
    return { json: { path: target, nodes: paths.length } };
  });
}

/** A backup that is running keeps an ephemeral `alive…` node under its `stage`. */
async function isStale(client: Client, backup: string): Promise<boolean> {
  const stages = await tolerate(client.getChildren(`${backup}/stage`), ErrorCode.NoNode);
  return stages !== undefined && !stages.some((name) => name.startsWith("alive"));
}

export const subtreeCommands: Commands = {
  rmr: command("path [limit]", "Delete a subtree of at most limit (100) nodes", async (client, args, context) => {
    const path = args.path(0);
    const limit = args.integer(1, "limit", 1) ?? DEFAULT_REMOVAL_LIMIT;
    if (path === "/") throw new Error("The root cannot be deleted");
    await client.stat(path);
    await context.confirm(`Delete ${path} and everything below it?`);
    await removeSubtree(client, path, limit, context.signal);
    return { json: { path } };
  }),
  cp: transfer("Copy a node's data and ACL", { move: false, recursive: false }),
  cpr: transfer("Copy a subtree", { move: false, recursive: true }),
  mv: transfer("Move a childless node", { move: true, recursive: false }),
  mvr: transfer("Move a subtree", { move: true, recursive: true }),
  delete_stale_backups: command("", "Delete what ClickHouse's dead backups left", async (client, _, context) => {
    await context.confirm(`Delete every inactive backup under ${BACKUPS}?`);
    const deleted: string[] = [];
    for (const name of ((await tolerate(client.getChildren(BACKUPS), ErrorCode.NoNode)) ?? []).sort()) {
      const backup = childPath(BACKUPS, name);
      if (!(await isStale(client, backup))) continue;
      await removeSubtree(client, backup, MAX_STALE_BACKUP_NODES, context.signal);
      deleted.push(backup);
    }
    return { text: deleted.map(printableName).join("\n") || undefined, json: deleted };
  }),
};
