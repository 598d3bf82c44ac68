/** Commands about one node. */
import { type Acl, RequestError, type Stat, tolerate } from "../../client/index.js";
import { CreateMode, ErrorCode, Permission } from "../../protocol/codes.js";
import type { Arguments } from "./arguments.js";
import { command, type Commands } from "./command.js";
import { dataAsJson, printableName } from "./text.js";

const STAT_LABELS: Readonly<Record<keyof Stat, string>> = {
  czxid: "cZxid",
  mzxid: "mZxid",
  pzxid: "pZxid",
  ctime: "ctime",
  mtime: "mtime",
  version: "version",
  cversion: "cversion",
  aversion: "aversion",
  ephemeralOwner: "ephemeralOwner",
  dataLength: "dataLength",
  numChildren: "numChildren",
};

const MODES = new Map<string, number>([
  ["", CreateMode.Persistent],
  ["PERSISTENT", CreateMode.Persistent],
  ["EPHEMERAL", CreateMode.Ephemeral],
  ["SEQUENTIAL", CreateMode.Sequential],
  ["PERSISTENT SEQUENTIAL", CreateMode.Sequential],
  ["EPHEMERAL SEQUENTIAL", CreateMode.EphemeralSequential],
]);

function modeOf(args: Arguments): number {
  const name = Array.from({ length: args.count - 2 }, (_, index) => args.text(index + 2)).join(" ");
  const mode = MODES.get(name.toUpperCase());
  if (mode !== undefined) return mode;
  throw new Error(`"${name}" is not PERSISTENT or EPHEMERAL, then SEQUENTIAL. A value with spaces needs quotes`);
}

function formatAcl({ scheme, id, perms }: Acl): string {
  const rights = Object.entries(Permission)
    .filter(([, bits]) => (perms & bits) === bits)
    .map(([name]) => name.toUpperCase());
  return printableName(`[${scheme}] ${id} ${rights.includes("ALL") ? "ALL" : rights.join("|") || "NONE"}`);
}

export const nodeCommands: Commands = {
  ls: command("[path]", "List the children", async (client, args) => {
    const children = (await client.getChildren(args.path(0))).sort();
    return { text: children.map(printableName).join(" "), json: children };
  }),
  cd: command("[path]", "Change the directory that relative paths start from", async (client, args, context) => {
    const path = args.path(0);
    if (!(await client.exists(path))) throw new RequestError(ErrorCode.NoNode, path);
    context.changeDirectory(path);
    return { json: { path } };
  }),
  get: command("path", "Print the data", async (client, args) => {
    const { data, stat } = await client.getData(args.path(0));
    return { data, json: { ...dataAsJson(data), stat } };
  }),
  exists: command("path", "Print 1 if the node exists, else 0", async (client, args) => {
    const exists = (await client.exists(args.path(0))) !== undefined;
    return { text: exists ? "1" : "0", json: exists };
  }),
  create: command("path value [PERSISTENT|EPHEMERAL] [SEQUENTIAL]", "Create a node", async (client, args, { acl }) => {
    const mode = modeOf(args);
    // The name of a sequential node may be its number alone.
    const bare = (mode & CreateMode.Sequential) !== 0 && args.text(0).endsWith("/") && args.path(0) !== "/";
    return { json: { path: await client.create(args.path(0) + (bare ? "/" : ""), args.bytes(1), { mode, acl }) } };
  }),
  touch: command("path", "Create an empty node unless it exists", async (client, args, { acl }) => {
    await tolerate(client.create(args.path(0), "", { acl }), ErrorCode.NodeExists);
    return { json: { path: args.path(0) } };
  }),
  set: command("path value [version]", "Replace the data", async (client, args) => ({
    json: await client.setData(args.path(0), args.bytes(1), args.integer(2, "version", -1)),
  })),
  rm: command("path [version]", "Delete a childless node", async (client, args) => {
    await client.delete(args.path(0), args.integer(1, "version", -1));
    return { json: { path: args.path(0) } };
  }),
  get_stat: command("[path]", "Print the Stat", async (client, args) => {
    const stat = await client.stat(args.path(0));
    const lines = Object.entries(STAT_LABELS).map(([field, label]) => `${label} = ${stat[field as keyof Stat]}`);
    return { text: lines.join("\n"), json: stat };
  }),
  get_acl: command("[path]", "Print the ACL", async (client, args) => {
    const { acl } = await client.getAcl(args.path(0));
    return { text: acl.map(formatAcl).join("\n"), json: acl };
  }),
  get_direct_children_number: command("[path]", "Count the children", async (client, args) => {
    const { numChildren } = await client.stat(args.path(0));
    return { text: String(numChildren), json: numChildren };
  }),
  sync: command("path", "Wait until this server has caught up with the leader", async (client, args) => {
    const path = await client.sync(args.path(0));
    return { text: printableName(path), json: { path } };
  }),
};
