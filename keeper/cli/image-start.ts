/** What the start scripts of the images that Keeper stands in for do besides writing a configuration. */
import { chownSync, existsSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { setTimeout as delay } from "node:timers/promises";
import type { Logger } from "../../raft/ports.js";
import { isWildcard } from "../../raft/types.js";
import { connect, tolerate } from "../client/index.js";
import { layoutAround, type Layout } from "../config/image/layout.js";
import type { ConfigSource, KeeperConfig, LoadedConfig } from "../config/types.js";
import { ErrorCode, Permission } from "../protocol/codes.js";

const OWNED_NODES = ["/", "/zookeeper", "/zookeeper/quota"];
const RETRY_MS = 100;
const ATTEMPTS_PER_WARNING = 300;

/** Call it before any file is written. What it returns is for when the ports are open. */
export function prepareInImage({ file, env }: ConfigSource, { config, mainFile }: LoadedConfig): (log: Logger) => void {
  const layout = mainFile === undefined ? undefined : layoutAround(mainFile, env);
  const owners = (config.serverId === 1 && layout?.treeOwners?.()) || [];
  const dataDir = config.zookeeperFolders?.data ?? "";
  const isNewTree = !["version-2", "keeper"].some((name) => existsSync(join(dataDir, name)));
  if (layout && dataDir !== "") keepMyId(dataDir, config.serverId);
  // A script that names the file on the command line has chosen its user too.
  if (layout && process.getuid?.() === 0 && (file === undefined || file === env.KEEPER_CONFIG))
    leaveRoot(config, layout);
  if (owners.length === 0) return () => undefined;
  // The quorum may come only after a restart, so the duty is kept on disk.
  const reminder = join(dataDir, "keeper/acl-pending");
  if (isNewTree) {
    mkdirSync(dirname(reminder), { recursive: true });
    writeFileSync(reminder, "");
  }
  return (log) => void (existsSync(reminder) && giveTreeTo(owners, config, log).then(() => rmSync(reminder)));
}

/** A chart gives the id only to the server's process. Tools that are run beside it find it in this file. */
function keepMyId(dataDir: string, id: number): void {
  if (existsSync(join(dataDir, "myid"))) return;
  mkdirSync(dataDir, { recursive: true });
  writeFileSync(join(dataDir, "myid"), `${id}\n`);
}

/** Becomes the owner of the data, or the other image's user if the volume is new and root's. */
function leaveRoot({ snapshotStoragePath, logStoragePath, logger }: KeeperConfig, layout: Layout): void {
  let nearest = snapshotStoragePath;
  while (!existsSync(nearest)) nearest = dirname(nearest);
  const owner = statSync(nearest);
  if (owner.uid === 0 && nearest === snapshotStoragePath && readdirSync(nearest).length > 0) return;
  const { uid, gid } = owner.uid === 0 ? layout.user : owner;
  const logFolders = [logger.file, logger.errorFile].flatMap((path) =>
    path?.includes("/var/log/") ? dirname(path) : [],
  );
  for (const folder of [snapshotStoragePath, logStoragePath, ...logFolders]) {
    const firstMade = mkdirSync(folder, { recursive: true }) ?? folder;
    for (let made = folder; made.startsWith(firstMade); made = dirname(made)) chownSync(made, uid, gid);
  }
  process.setgroups?.([gid]);
  process.setgid?.(gid);
  process.setuid?.(uid);
}

/** Leaves alone a node whose ACL someone has set, as when a wiped server joins its old cluster. */
async function giveTreeTo(users: readonly string[], { listen, tcpPort }: KeeperConfig, log: Logger): Promise<void> {
  const acl = users.map((id) => ({ scheme: "sasl", id, perms: Permission.All }));
  const host = isWildcard(listen.hosts[0]) ? "127.0.0.1" : listen.hosts[0];
  for (let attempt = 1; ; attempt++) {
    try {
      const client = await connect({ host, port: tcpPort ?? 0 });
      const set = (path: string): Promise<unknown> =>
        tolerate(tolerate(client.setAcl(path, acl, 0), ErrorCode.BadVersion), ErrorCode.NoAuth);
      await Promise.all(OWNED_NODES.map(set)).finally(() => client.close());
      return log.info(`${OWNED_NODES.join(", ")} now belong to ZOO_SERVER_USERS, unless they had an ACL`);
    } catch (error) {
      if (attempt % ATTEMPTS_PER_WARNING === 0) log.warn(`The tree is still open to all: ${(error as Error).message}`);
      await delay(RETRY_MS);
    }
  }
}
