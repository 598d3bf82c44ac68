import type { ClusterStatus, Rates, Top } from "../../server/admin/cluster/shapes.js";
import { formatNumber, formatTable } from "../bench/report.js";
import { printableName, printableText } from "../shell/text.js";

const UNKNOWN = "-";

function adviceOnStopping({ hasQuorum, mayStop, voters, votersUp }: ClusterStatus): string {
  if (!hasQuorum)
    return `Nothing can be written until ${Math.floor(voters / 2) + 1} voters are in touch and elect a leader.`;
  if (mayStop === 0) return "Stop no voter that is up: that would cost the quorum.";
  return `${mayStop} ${votersUp < voters ? "more " : ""}${mayStop === 1 ? "voter" : "voters"} may be stopped.`;
}

export function formatStatus(status: ClusterStatus): string {
  const { members } = status;
  const rows = members.map((member) => ({
    id: member.id,
    address: member.clientAddress ?? member.secureClientAddress ?? UNKNOWN,
    "raft address": member.raftAddress,
    role: member.role ?? UNKNOWN,
    health: member.health,
    lag: String(member.lagEntries ?? UNKNOWN),
    clients: String(member.connections ?? UNKNOWN),
    version: member.release ?? UNKNOWN,
  }));
  const lines = [
    `${status.summary}. ${adviceOnStopping(status)}`,
    `As server ${status.serverId} sees it, in term ${status.term} and at cluster version ${status.clusterVersion}.`,
    ...(rows.length > 0 ? ["", formatTable(rows)] : []),
  ];
  const problems = members.flatMap(({ id, problems }) => problems.map((problem) => `Server ${id} ${problem}.`));
  return printableText([...lines, ...(problems.length > 0 ? ["", ...problems] : [])].join("\n"));
}

const columnsOf = ({ writes, reads, bytes }: Rates): Record<string, number> => ({
  "writes/s": writes,
  "reads/s": reads,
  "bytes/s": bytes,
});

export function formatTop({ total, windowMs, missing, sessions, subtrees }: Top): string {
  const [writes, reads, bytes] = [total.writes, total.reads, total.bytes].map(formatNumber);
  const tables = [
    sessions.map((row) => ({ ...columnsOf(row), session: row.id, server: row.serverId, client: row.address })),
    subtrees.map((row) => ({ ...columnsOf(row), subtree: printableName(row.path) })),
  ];
  const lines = [
    `${writes} writes, ${reads} reads and ${bytes} bytes a second, over ${(windowMs / 1000).toFixed(1)} s.`,
    ...missing.map((id) => `Server ${id} gave no figures, so its clients are not counted.`),
    ...tables.flatMap((rows) => (rows.length > 0 ? ["", formatTable(rows)] : [])),
  ];
  return printableText(lines.join("\n"));
}
