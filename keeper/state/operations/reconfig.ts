import type { Member } from "../../../raft/types.js";
import { ErrorCode, Permission } from "../../protocol/codes.js";
import type { Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import { addressOf, keeperConfig, parseMemberLine, zooKeeperConfig, type MemberLine } from "../member-syntax.js";
import { WriteRule } from "../write-rules.js";
import { may, type WriteContext } from "./operation.js";

const ANY_VERSION = -1;
const MAX_MEMBERS = 255;

function splitList(text: string | null): string[] {
  return (text ?? "")
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

function allDistinct(values: readonly unknown[]): boolean {
  return new Set(values).size === values.length;
}

/** Each syntax keeps what it cannot express. Keeper's may change only the priority of a known id, as in Keeper. */
function updated(known: Member | undefined, { member, syntax }: MemberLine): Member | undefined {
  if (known === undefined) return member;
  if (syntax === "zookeeper") return { ...member, priority: known.priority };
  const isSame = addressOf(known) === addressOf(member) && known.voter === member.voter;
  return isSame ? { ...known, priority: member.priority } : undefined;
}

/** Returns undefined unless the change makes sense and leaves a cluster that can have a leader. */
function change(
  base: readonly Member[],
  lines: readonly MemberLine[],
  leaving: readonly string[],
  replacesAll: boolean,
): Member[] | undefined {
  if (!allDistinct(lines.map(({ member }) => member.id))) return undefined;
  const known = new Map(base.map((member) => [member.id, member]));
  const next = new Map(replacesAll ? [] : known);
  for (const line of lines) {
    const member = updated(known.get(line.member.id), line);
    if (member === undefined) return undefined;
    next.set(member.id, member);
  }
  if (!leaving.every((id) => /^\d+$/.test(id) && next.delete(Number(id)))) return undefined;
  const members = [...next.values()];
  const canLead = members.some(({ voter, priority }) => voter && priority > 0);
  return canLead && members.length <= MAX_MEMBERS && allDistinct(members.map(addressOf)) ? members : undefined;
}

/** Records the intended members and answers with them at once. Raft then gets there step by step. */
export function reconfig(context: WriteContext, body: Reader, reply: Writer | undefined): ErrorCode {
  const { store, system } = context;
  const joining = splitList(body.string());
  const leaving = splitList(body.string());
  const replacementText = body.string();
  const replacement = splitList(replacementText);
  const fromVersion = body.long();

  const { members, version, target } = store.membership;
  if (fromVersion !== ANY_VERSION && target !== undefined) return ErrorCode.ReconfigInProgress;
  if (fromVersion !== ANY_VERSION && fromVersion !== version) return ErrorCode.BadVersion;
  const replacesAll = replacement.length > 0;
  if (replacesAll === joining.length + leaving.length > 0) return ErrorCode.BadArguments;
  const lines = [...joining, ...replacement].map(parseMemberLine);
  if (!lines.every((line) => line !== undefined)) return ErrorCode.BadArguments;
  // Building on an unfinished change lets an operator take back one that can never finish.
  const intended = change(target ?? members, lines, leaving, replacesAll);
  if (intended === undefined) return ErrorCode.BadArguments;
  const isGuarded = system.configHasOwnAcl || (context.rules & WriteRule.GuardReconfig) !== 0;
  if (isGuarded && !may(context, system.config, Permission.Write)) return ErrorCode.NoAuth;

  store.membership = store.membership.withTarget(intended);
  if (reply === undefined) return ErrorCode.Ok;
  // With no line to go by: ClickHouse sends unused fields empty, and ZooKeeper's clients send them as null.
  const inKeeperSyntax = lines.length > 0 ? lines[0].syntax === "keeper" : replacementText !== null;
  const listed = store.membership.target ?? members;
  reply.buffer(inKeeperSyntax ? keeperConfig(listed) : zooKeeperConfig(listed, version));
  context.tree.nodes.writeStat(system.config, reply);
  return ErrorCode.Ok;
}
