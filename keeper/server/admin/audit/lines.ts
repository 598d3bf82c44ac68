/** The audit log's lines, in ZooKeeper's fields. */
import { escapeUnprintable, shorten } from "../../../platform/logging/format.js";
import { CreateMode, OpCode, Permission } from "../../../protocol/codes.js";
import { digestUser } from "../../../state/access/identities.js";
import { printableDigestUser } from "../../../state/access/printable-user.js";
import type { AclEntry, Identity } from "../../../state/contract.js";
import type { WriteSummary } from "../../../state/operations/summary.js";

/** ClickHouse Keeper's writes keep their own names, since they can succeed without creating or deleting the node. */
const OPERATIONS = new Map<number, string>([
  [OpCode.Create, "create"],
  [OpCode.Create2, "create"],
  [OpCode.CreateContainer, "create"],
  [OpCode.CreateTtl, "create"],
  [OpCode.Delete, "delete"],
  [OpCode.SetData, "setData"],
  [OpCode.SetAcl, "setAcl"],
  [OpCode.Multi, "multiOperation"],
  [OpCode.ExtendedMulti, "multiOperation"],
  [OpCode.Recreate, "create"],
  [OpCode.RaiseSequence, "raiseSequence"],
  [OpCode.Reconfig, "reconfig"],
  [OpCode.CreateIfNotExists, "createIfNotExists"],
  [OpCode.TryRemove, "tryRemove"],
  [OpCode.RemoveRecursive, "removeRecursive"],
]);

const NODE_TYPES = new Map<number | undefined, string>([
  [CreateMode.Persistent, "persistent"],
  [CreateMode.Ephemeral, "ephemeral"],
  [CreateMode.Sequential, "persistent_sequential"],
  [CreateMode.EphemeralSequential, "ephemeral_sequential"],
  [CreateMode.Container, "container"],
  [CreateMode.Ttl, "persistent_with_ttl"],
  [CreateMode.TtlSequential, "persistent_sequential_with_ttl"],
]);

const LETTERS = {
  c: Permission.Create,
  d: Permission.Delete,
  r: Permission.Read,
  w: Permission.Write,
  a: Permission.Admin,
};

/** In the order of the line. Those without a value are left out. */
export type Fields = Readonly<Record<string, string | undefined>>;

export function isAudited(opcode: number): boolean {
  return OPERATIONS.has(opcode);
}

export function userFields(identities: readonly Identity[]): Fields {
  const ip = identities.find(({ scheme }) => scheme === "ip")?.id;
  const proved = identities.filter(({ scheme }) => scheme === "sasl" || scheme === "x509").map(({ id }) => id);
  const chosen = identities.filter(({ scheme }) => scheme === "digest").map(printableDigestUser);
  // A long field is cut, so the names that a client chooses for itself come last.
  const names = [...proved, ...chosen.filter((name) => name !== "")];
  return { user: (ip === undefined ? names : [...names, ip]).join(","), ip };
}

export function writeFields({ opcode, succeeded, path, mode, acl }: WriteSummary): Fields {
  return {
    operation: OPERATIONS.get(opcode),
    znode: opcode === OpCode.Reconfig && succeeded ? "/zookeeper/config" : path,
    znode_type: NODE_TYPES.get(mode),
    acl: acl?.map(describeEntry).join(""),
    result: succeeded ? "success" : "failure",
  };
}

/** A digest's hash would let a reader of the log guess the password, so it is hidden as getACL hides it. */
function describeEntry({ scheme, id, permissions }: AclEntry): string {
  const letters = Object.entries(LETTERS).flatMap(([letter, bit]) => (permissions & bit ? letter : []));
  return `${scheme}:${scheme === "digest" ? `${digestUser(id)}:x` : id}:${letters.join("")}`;
}

/** Clients choose the values. Escaped, none can hold a tab or a line break, and so none can fake a field or a line. */
export function formatLine(timeMs: number, fields: Fields): string {
  const pairs = Object.entries(fields).flatMap(([key, value]) =>
    value === undefined ? [] : `${key}=${escapeUnprintable(shorten(value).replaceAll("\\", "\\\\"))}`,
  );
  return `${new Date(timeMs).toISOString()} INFO  audit: ${pairs.join("\t")}\n`;
}
