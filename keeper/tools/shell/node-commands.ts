/** Commands about one node. */
import { type Client, RequestError, type Stat, tolerate } from "../../client/index.js";
import { CreateMode, ErrorCode } from "../../protocol/codes.js";
import { MAX_TTL_MS } from "../../state/operations/create.js";
import type { Arguments } from "./arguments.js";
import { type Answer, command, type Commands, type Context } from "./command.js";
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
  ["CONTAINER", CreateMode.Container],
]);

/** The words after the value. A TTL comes last. */
function modeOf(args: Arguments): { mode: number; ttlMs?: number } {
  const words = Array.from({ length: args.count - 2 }, (_, index) => args.text(index + 2));
  const ttl = /^TTL=(.*)$/is.exec(words.at(-1) ?? "")?.[1];
  const name = words.slice(0, ttl === undefined ? undefined : -1).join(" ");
  const mode = MODES.get(name.toUpperCase());
  if (mode === undefined) {
    throw new Error(
      `"${name}" is not PERSISTENT or EPHEMERAL, then SEQUENTIAL, or CONTAINER or TTL=ms. A value with spaces needs quotes`,
    );
  }
  if (ttl === undefined) return { mode };
  if (!/^\d+$/.test(ttl) || Number(ttl) < 1 || Number(ttl) > MAX_TTL_MS) {
    throw new Error(`The TTL must be a whole number of milliseconds from 1 to ${MAX_TTL_MS}, not "${ttl}"`);
  }
  if (mode === CreateMode.Persistent) return { mode: CreateMode.Ttl, ttlMs: Number(ttl) };
  if (mode === CreateMode.Sequential) return { mode: CreateMode.TtlSequential, ttlMs: Number(ttl) };
  throw new Error("Only a persistent node can have a TTL");
}

async function create(client: Client, args: Arguments, { acl }: Context): Promise<Answer> {
  const { mode, ttlMs } = modeOf(args);
  const isSequential = (mode & CreateMode.Sequential) !== 0;
  // The name of a sequential node may be its number alone.
  const path = args.path(0) + (isSequential && args.text(0).endsWith("/") && args.path(0) !== "/" ? "/" : "");
  const data = args.bytes(1);
  if (ttlMs !== undefined) return { json: { path: (await client.createTtl(path, data, ttlMs, { mode, acl })).path } };
  if (mode === CreateMode.Container)
    return { json: { path: (await client.createContainer(path, data, { acl })).path } };
  return { json: { path: await client.create(path, data, { mode, acl }) } };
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
  create: command("path value [PERSISTENT|EPHEMERAL|CONTAINER] [SEQUENTIAL] [TTL=ms]", "Create a node", create),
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
  get_direct_children_number: command("[path]", "Count the children", async (client, args) => {
    const { numChildren } = await client.stat(args.path(0));
    return { text: String(numChildren), json: numChildren };
  }),
  sync: command("path", "Wait until this server has caught up with the leader", async (client, args) => {
    const path = await client.sync(args.path(0));
    return { text: printableName(path), json: { path } };
  }),
};
