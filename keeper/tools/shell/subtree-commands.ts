/** Commands that change many nodes. */
import { readFeatures } from "../../client/features.js";
import { type Client, hasCode, op, type Operation, tolerate } from "../../client/index.js";
import { childPath, deleteAll, pipelined, walk } from "../../client/subtree.js";
import { ErrorCode } from "../../protocol/codes.js";
import { type Command, command, type Commands } from "./command.js";
import { printableName } from "./text.js";

const DEFAULT_REMOVAL_LIMIT = 100;
const MAX_COPIED_NODES = 100_000;
const MAX_STALE_BACKUP_NODES = 2 ** 31 - 1;
const BACKUPS = "/clickhouse/backups";

/** Parents first, or undefined if there are more than `limit`. */
async function listUpTo(
  client: Client,
  root: string,
  limit: number,
  signal: AbortSignal,
): Promise<string[] | undefined> {
  const paths: string[] = [];
  for await (const { path } of walk(client, root, { signal })) if (paths.push(path) > limit) return undefined;
  return paths;
}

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
  return command("src dest", summary, async (client, args, { signal }) => {
    const [source, target] = [args.path(0), args.path(1)];
    if ((move || recursive) && target.startsWith(childPath(source, ""))) {
      throw new Error(`${target} lies inside ${source}`);
    }
    const paths = recursive ? await listUpTo(client, source, MAX_COPIED_NODES, signal) : [source];
    if (!paths) throw new Error(`${source} has more than ${MAX_COPIED_NODES} nodes, too many for one transaction`);

    const creations: Operation[] = [];
    const guards: Operation[] = [];
    const read = pipelined(paths, (path) => Promise.all([path, client.getData(path), client.getAcl(path)]));
    for await (const [path, { data, stat }, { acl }] of read) {
      if (move && stat.ephemeralOwner !== 0n) throw new Error(`${path} is ephemeral: only its session can recreate it`);
      if (acl.some(({ scheme, id }) => scheme === "digest" && id.endsWith(":x"))) {
        throw new Error(`Copying the ACL of ${path} needs the ADMIN right on it`);
      }
      // ClickHouse Keeper reports the open ACL as an empty one.
      creations.push(op.create(target + path.slice(source.length), data, acl.length > 0 ? { acl } : {}));
      guards.push(move ? op.delete(path, stat.version) : op.check(path, stat.version));
    }
    await client.multi([...creations, ...guards.reverse()]).catch((cause: unknown) => {
      if (!hasCode(cause, ErrorCode.ConnectionLoss)) throw cause;
      throw new Error(`${cause.message}. The transaction may be larger than the server accepts`, { cause });
    });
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
