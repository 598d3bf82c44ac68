import { type Acl, type Client, hasCode, RequestError } from "../../client/index.js";
import { pipelined, walk } from "../../client/subtree.js";
import { ErrorCode, Permission } from "../../protocol/codes.js";
import { command, type Commands } from "./command.js";
import { printableName } from "./text.js";

const RIGHTS: Readonly<Record<string, number>> = {
  c: Permission.Create,
  d: Permission.Delete,
  r: Permission.Read,
  w: Permission.Write,
  a: Permission.Admin,
};
/** The servers' own nodes. The ACL of `/zookeeper/config` guards the membership. */
const SYSTEM_PATH = /^\/(zookeeper|keeper)(\/|$)/;

/** zkCli's form. An id may hold colons and commas, so an entry ends only at a comma before a scheme and its colon. */
export function parseAcl(text: string): Acl[] {
  return text.split(/,(?=\w+:)/).map((entry) => {
    const match = /^([^:,]+):(.*):([cdrwa]*)$/s.exec(entry);
    if (!match) throw new Error(`"${entry}" is not scheme:id:rights, with rights from cdrwa, as in world:anyone:r`);
    const [, scheme, id, rights] = match;
    return { perms: [...rights].reduce((perms, letter) => perms | RIGHTS[letter], 0), scheme, id };
  });
}

function formatAcl({ scheme, id, perms }: Acl): string {
  const rights = Object.entries(Permission)
    .filter(([, bits]) => (perms & bits) === bits)
    .map(([name]) => name.toUpperCase());
  return printableName(`[${scheme}] ${id} ${rights.includes("ALL") ? "ALL" : rights.join("|") || "NONE"}`);
}

/** Lists first, since the new ACL may forbid listing. Returns the number of nodes changed. */
async function setAclBelow(client: Client, root: string, acl: readonly Acl[], signal: AbortSignal): Promise<number> {
  const paths: string[] = [];
  for await (const { path } of walk(client, root, { signal })) {
    if (root !== "/" || !SYSTEM_PATH.test(path)) paths.push(path);
  }
  const change = (path: string): Promise<unknown> => client.setAcl(path, acl).catch((error: unknown) => error);
  const refusals: RequestError[] = [];
  let changed = 0;
  for await (const outcome of pipelined(paths, change)) {
    signal.throwIfAborted();
    if (!(outcome instanceof Error)) changed++;
    else if (outcome instanceof RequestError && outcome.code === ErrorCode.NoAuth) refusals.push(outcome);
    else if (!hasCode(outcome, ErrorCode.NoNode)) throw outcome;
  }
  if (refusals.length === 0) return changed;
  throw new Error(
    `Changed ${changed} of ${changed + refusals.length} nodes. The first refusal: ${refusals[0].message}`,
  );
}

export const aclCommands: Commands = {
  get_acl: command("[path]", "Print the ACL", async (client, args) => {
    const { acl } = await client.getAcl(args.path(0));
    return { text: acl.map(formatAcl).join("\n"), json: acl };
  }),
  set_acl: command(
    "path acl [version|RECURSIVE]",
    "Replace the ACL, as with world:anyone:r",
    async (client, args, { signal }) => {
      const [path, acl] = [args.path(0), parseAcl(args.text(1))];
      if (args.count > 2 && args.text(2).toUpperCase() === "RECURSIVE") {
        return { json: { path, nodes: await setAclBelow(client, path, acl, signal) } };
      }
      await client.setAcl(path, acl, args.integer(2, "version", -1));
      return { json: { path, nodes: 1 } };
    },
  ),
};
