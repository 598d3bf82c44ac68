/** ZooKeeper's three commands for quotas, with the flags of its shell. */
import { posix } from "node:path";
import { type Client, hasCode, tolerate } from "../../client/index.js";
import { walk } from "../../client/subtree.js";
import { ErrorCode } from "../../protocol/codes.js";
import { formatLimits, formatUsage, LIMITS_NAME, NO_LIMIT, parseLimits } from "../../protocol/quota.js";
import { QUOTA_ROOT, type QuotaLimits, STATS_NAME } from "../../protocol/quota.js";
import type { Arguments } from "./arguments.js";
import { command, type Commands } from "./command.js";
import { printableName } from "./text.js";

const FIELDS = new Map<string, keyof QuotaLimits>([
  ["-n", "count"],
  ["-b", "bytes"],
  ["-N", "countHardLimit"],
  ["-B", "byteHardLimit"],
]);

const limitsPath = (path: string): string => `${QUOTA_ROOT}${path}/${LIMITS_NAME}`;
const statsPath = (path: string): string => `${QUOTA_ROOT}${path}/${STATS_NAME}`;

/** The path and its ancestors below the root, the deepest first. */
function lineage(path: string): string[] {
  return path === "/" ? [] : [path, ...lineage(posix.dirname(path))];
}

function fieldOf(args: Arguments): keyof QuotaLimits {
  const field = FIELDS.get(args.text(0));
  if (field === undefined) throw new Error(`The flag must be -n, -b, -N or -B, not "${args.text(0)}"`);
  return field;
}

function quotaPath(args: Arguments, index: number): string {
  const path = args.path(index);
  if (path === "/" || `${path}/`.startsWith(`${QUOTA_ROOT}/`)) throw new Error(`${path} cannot have a quota`);
  return path;
}

function needingQuota<Result>(path: string, request: Promise<Result>): Promise<Result> {
  return request.catch((error: unknown) => {
    throw hasCode(error, ErrorCode.NoNode) ? new Error(`${path} has no quota`) : error;
  });
}

async function changeLimit(client: Client, path: string, field: keyof QuotaLimits, limit: number): Promise<void> {
  const { data, stat } = await needingQuota(path, client.getData(limitsPath(path)));
  const limits = { ...parseLimits(String(data ?? "")), [field]: limit };
  await client.setData(limitsPath(path), formatLimits(limits), stat.version);
}

/** A write is checked only against the nearest quota, so one inside another would lift the outer one. */
async function refuseNesting(client: Client, path: string, signal: AbortSignal): Promise<void> {
  for (const ancestor of lineage(path).slice(1)) {
    if (await client.exists(limitsPath(ancestor))) throw new Error(`${path} lies below ${ancestor}, which has a quota`);
  }
  if (!(await client.exists(QUOTA_ROOT + path))) return;
  for await (const node of walk(client, QUOTA_ROOT + path, { signal })) {
    const below = posix.dirname(node.path).slice(QUOTA_ROOT.length);
    if (posix.basename(node.path) === LIMITS_NAME) throw new Error(`${path} lies above ${below}, which has a quota`);
  }
}

export const quotaCommands: Commands = {
  setquota: command(
    "-n|-b|-N|-B limit path",
    "Limit a subtree's nodes (-n) or bytes (-b). Capitals set hard limits",
    async (client, args, { signal }) => {
      const [field, path] = [fieldOf(args), quotaPath(args, 2)];
      if (!/^\d{1,15}$/.test(args.text(1))) throw new Error(`The limit must be a whole number, not "${args.text(1)}"`);
      const limit = Number(args.text(1));
      await client.stat(path);
      if (await client.exists(limitsPath(path))) await changeLimit(client, path, field, limit);
      else {
        await refuseNesting(client, path, signal);
        for (const each of lineage(path).reverse()) {
          await tolerate(client.create(QUOTA_ROOT + each, null), ErrorCode.NodeExists);
        }
        await client.create(limitsPath(path), formatLimits({ ...parseLimits(""), [field]: limit }));
      }
      await tolerate(client.create(statsPath(path), formatUsage({ count: 0, bytes: 0 })), ErrorCode.NodeExists);
      return { json: { path } };
    },
  ),

  listquota: command("path", "Show a quota's limits and usage", async (client, args) => {
    const path = quotaPath(args, 0);
    const read = async (node: string): Promise<string> => String((await client.getData(node)).data ?? "");
    const [limits, stats] = await needingQuota(path, Promise.all([read(limitsPath(path)), read(statsPath(path))]));
    const { count, bytes } = parseLimits(stats);
    return {
      text: [`Output quota for ${path} ${limits}`, `Output stat for ${path} ${stats}`].map(printableName).join("\n"),
      json: { path, limits: parseLimits(limits), usage: { count, bytes } },
    };
  }),

  delquota: command("[-n|-b|-N|-B] path", "Drop a quota, or one of its limits", async (client, args) => {
    const path = quotaPath(args, args.count - 1);
    if (args.count > 1) await changeLimit(client, path, fieldOf(args), NO_LIMIT);
    else {
      await needingQuota(path, client.delete(limitsPath(path)));
      await tolerate(client.delete(statsPath(path)), ErrorCode.NoNode);
      for (const each of lineage(path)) await tolerate(client.delete(QUOTA_ROOT + each), ErrorCode.NotEmpty);
    }
    return { json: { path } };
  }),
};
