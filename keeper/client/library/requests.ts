/** From a program's options to the request that carries them out. Paths here are the server's. */
import { CreateMode, type FeatureFlag, Permission } from "../../protocol/codes.js";
import { type Acl, op, type Operation } from "../index.js";
import type { AclEntry, CheckOptions, CreateOptions, Data, DeleteOptions, Stat, Znode } from "./api.js";
import { KeeperError } from "./error.js";
import { failsWith, unless } from "./failures.js";
import { parentOf } from "./paths.js";
import type { SendOptions, Session } from "./session.js";

export const NO_LIMIT = 2 ** 31 - 1;
const LETTERS = {
  c: Permission.Create,
  d: Permission.Delete,
  r: Permission.Read,
  w: Permission.Write,
  a: Permission.Admin,
};

export function toWireAcl(acl: readonly AclEntry[]): Acl[] {
  return acl.map(({ scheme, id, permissions }) => {
    if (typeof permissions !== "string" || !/^[cdrwa]*$/.test(permissions)) {
      throw new KeeperError(
        "BadArguments",
        `permissions are letters from cdrwa, unlike ${JSON.stringify(permissions)}`,
      );
    }
    const bits = Object.entries(LETTERS).map(([letter, bit]) => (permissions.includes(letter) ? bit : 0));
    return { scheme, id, perms: bits.reduce<number>((all, bit) => all | bit, 0) };
  });
}

export function fromWireAcl(acl: readonly Acl[]): AclEntry[] {
  return acl.map(({ scheme, id, perms }) => {
    const letters = Object.entries(LETTERS).map(([letter, bit]) => (perms & bit ? letter : ""));
    return { scheme, id, permissions: letters.join("") };
  });
}

/** A copy, so that a kept value does not keep the whole chunk that it arrived in. */
export function toZnode({ data, stat }: { data: Buffer | null; stat: Stat }): Znode {
  return { data: Buffer.from(data ?? []), stat };
}

export function checkedData(data: Data): Data {
  if (typeof data === "string" || data instanceof Uint8Array) return data;
  throw new KeeperError("BadArguments", "data must be a string or a Uint8Array");
}

/** ZooKeeper and ClickHouse Keeper hang up on a request that they do not know, so it is refused here. */
export function requireFeature({ features }: Session, flag: FeatureFlag, inZooKeeper = false): void {
  if (!(features?.has(flag) ?? inZooKeeper)) throw new KeeperError("Unimplemented", `the server lacks ${flag}`);
}

export function refuseOnClickHouseKeeper(session: Session, request: string): void {
  if (session.isClickHouseKeeper) throw new KeeperError("Unimplemented", `ClickHouse Keeper lacks ${request}`);
}

function atMostOne(options: Record<string, unknown>): void {
  const given = Object.keys(options).filter((name) => options[name] !== undefined && options[name] !== false);
  if (given.length > 1) throw new KeeperError("BadArguments", `${given.join(" and ")} exclude each other`);
}

export function creation(session: Session, path: string, data: Data, options: CreateOptions): Operation<string> {
  const { ephemeral, sequential, container, ttlMs, ifMissing } = options;
  atMostOne({ ephemeral, container, ttlMs });
  atMostOne({ container, ttlMs, ifMissing });
  atMostOne({ container, sequential });
  checkedData(data);
  const acl = options.acl && toWireAcl(options.acl);
  const mode = (ephemeral ? CreateMode.Ephemeral : 0) | (sequential ? CreateMode.Sequential : 0);
  if (ifMissing) requireFeature(session, "create_if_not_exists");
  if (container && session.isClickHouseKeeper) requireFeature(session, "create_container");
  if (ttlMs !== undefined) requireFeature(session, "create_ttl", true);
  if (!container && ttlMs === undefined)
    return (ifMissing ? op.createIfNotExists : op.create)(path, data, { acl, mode });
  const special =
    ttlMs === undefined
      ? op.createContainer(path, data, { acl })
      : op.createTtl(path, data, ttlMs, { acl, mode: sequential ? CreateMode.TtlSequential : CreateMode.Ttl });
  return { ...special, read: (reply, type) => special.read(reply, type).path };
}

export function deletion(session: Session, path: string, options: DeleteOptions): Operation<void> {
  const { version, ifExists, recursive } = options;
  atMostOne({ version, recursive });
  if (recursive) requireFeature(session, "remove_recursive");
  else if (ifExists) requireFeature(session, "try_remove");
  return recursive ? op.removeRecursive(path, NO_LIMIT) : (ifExists ? op.tryRemove : op.delete)(path, version);
}

export function check(session: Session, path: string, { version, missing, stat }: CheckOptions): Operation<void> {
  atMostOne({ missing, stat });
  if (missing) requireFeature(session, "check_not_exists");
  if (stat) requireFeature(session, "check_stat");
  return stat ? op.checkStat(path, stat, version) : (missing ? op.checkNotExists : op.check)(path, version);
}

/** Sends a create, and if an ancestor is missing makes that first. It repeats, since an empty container can vanish. */
export async function createWithParents(
  session: Session,
  request: Operation<string>,
  parents: CreateOptions,
  options: SendOptions,
): Promise<string> {
  for (;;) {
    try {
      return await session.send(request, options);
    } catch (error) {
      const parent = parentOf(request.path!);
      if (!failsWith(error, "NoNode") || parent === undefined) throw error;
      await unless(createWithParents(session, creation(session, parent, "", parents), parents, options), "NodeExists");
    }
  }
}
