/** From what the members said, or did not say, to the status of the cluster. */
import type { Member, RaftStatus, ServerId } from "../../../../raft/types.js";
import { formatAddress } from "../../../platform/net/address.js";
import type { HealthReport } from "./messages.js";
import type { NoAnswer } from "./peer-questions.js";
import type { ClusterStatus, MemberHealth, MemberStatus } from "./shapes.js";

export type Reply = HealthReport | NoAnswer | "starting";

export interface Survey {
  readonly own: Pick<RaftStatus, "id" | "members" | "clusterVersion">;
  /** One for each member, and one for this server even if it is none. */
  readonly replies: ReadonlyMap<ServerId, Reply>;
  /** Each member's last report, however old. */
  readonly remembered: ReadonlyMap<ServerId, Pick<HealthReport, "release" | "ports">>;
  readonly staleLogGap: number;
}

interface Leader {
  readonly id: ServerId;
  /** Unset if only its followers tell of it. */
  readonly report: HealthReport | undefined;
}

type Finding = Pick<MemberStatus, "role" | "health" | "problems" | "lagEntries">;

const LAGGING = "is behind the leader, or does not count towards quorums yet";
const isReport = (reply: Reply | undefined): reply is HealthReport => typeof reply === "object";

/** A follower names a dead leader until its next election, so its word counts only if that leader cannot be asked. */
function findLeader({ replies }: Survey): Leader | undefined {
  const reports = [...replies.values()].filter(isReport);
  const term = Math.max(...reports.map((report) => report.term));
  const id = reports.find((report) => report.term === term && report.serving)?.leaderId;
  if (id === undefined) return undefined;
  const reply = replies.get(id);
  if (reply === "previousRelease") return { id, report: undefined };
  return isReport(reply) && reply.role === "leader" ? { id, report: reply } : undefined;
}

function fromReport(id: ServerId, report: HealthReport, leader: Leader | undefined, survey: Survey): Finding {
  const commitIndex = leader?.report?.commitIndex ?? report.commitIndex;
  const lagEntries = leader === undefined ? null : Math.max(0, commitIndex - report.appliedIndex);
  const isDeposed = report.role === "leader" && leader?.id !== id;
  const role = report.role === "learner" ? "observer" : isDeposed ? null : report.role;
  const { problems } = report;
  const found = (health: MemberHealth, ...more: string[]): Finding => ({
    role,
    health,
    lagEntries,
    problems: [...more, ...problems],
  });
  if (leader === undefined) return found("not serving", "has no leader with a quorum");
  if (!report.serving || isDeposed) return found("not serving", "serves no client");
  const isSynced = leader.id === id || (leader.report?.peers.some((peer) => peer.id === id && peer.synced) ?? true);
  if (!isSynced || (lagEntries ?? 0) > survey.staleLogGap) return found("lagging", LAGGING);
  return found(problems.length > 0 ? "degraded" : "ok");
}

function withoutReport({ id, voter }: Member, reply: Reply, leader: Leader | undefined, survey: Survey): Finding {
  const unknown = (health: MemberHealth, problem: string): Finding => ({
    role: null,
    health,
    problems: [problem],
    lagEntries: null,
  });
  if (reply === "starting") return unknown("not serving", "is starting");
  if (reply === "silent") return unknown("unreachable", "does not answer");
  if (leader?.id === id) return { role: "leader", health: "ok", problems: [], lagEntries: 0 };
  const unreachable = `cannot be reached from server ${survey.own.id}`;
  const peer = leader?.report?.peers.find((candidate) => candidate.id === id);
  if (peer?.responding) {
    const problems = [...(peer.synced ? [] : [LAGGING]), ...(reply === "noStream" ? [unreachable] : [])];
    const health = !peer.synced ? "lagging" : problems.length > 0 ? "degraded" : "ok";
    return { role: voter ? "follower" : "observer", health, problems, lagEntries: peer.lagEntries };
  }
  if (reply === "noStream") return unknown("unreachable", unreachable);
  if (leader?.report) return unknown("unreachable", "does not answer the leader");
  return unknown("unknown", "runs a release that cannot say how it is");
}

function describeMember(member: Member, leader: Leader | undefined, survey: Survey): MemberStatus {
  const { id, host, voter } = member;
  const reply = survey.replies.get(id) ?? "noStream";
  const known = reply === "previousRelease" ? undefined : survey.remembered.get(id);
  const address = (port: number | undefined): string | null => (port === undefined ? null : formatAddress(host, port));
  return {
    id,
    voter,
    isSelf: id === survey.own.id,
    ...(isReport(reply) ? fromReport(id, reply, leader, survey) : withoutReport(member, reply, leader, survey)),
    release: known?.release ?? null,
    connections: isReport(reply) ? reply.connections : null,
    raftAddress: formatAddress(host, member.port),
    clientAddress: address(known?.ports.client) ?? member.clientAddress ?? null,
    secureClientAddress: address(known?.ports.secureClient),
    httpAddress: address(known?.ports.http),
    httpsAddress: address(known?.ports.https),
  };
}

export function assess(survey: Survey): ClusterStatus {
  const { own } = survey;
  const voters = own.members.filter((member) => member.voter).length;
  const majority = Math.floor(voters / 2) + 1;
  const describeAll = (leader: Leader | undefined): MemberStatus[] =>
    own.members.map((member) => describeMember(member, leader, survey)).sort((a, b) => a.id - b.id);
  const reachedOf = (members: MemberStatus[]): number =>
    members.filter(({ voter, health }) => voter && health !== "unreachable").length;

  // A leader goes on calling itself one for a while after it has lost its majority.
  const claimant = findLeader(survey);
  const leader = reachedOf(describeAll(claimant)) >= majority ? claimant : undefined;
  const members = describeAll(leader);
  const hasQuorum = leader !== undefined;
  const counting = members.filter(({ voter, health }) => voter && (health === "ok" || health === "degraded")).length;
  const votersUp = hasQuorum ? counting : reachedOf(members);
  const healthy = hasQuorum && members.every(({ health }) => health === "ok");
  const verdict = healthy ? "Healthy" : hasQuorum ? "Degraded" : "No quorum";
  return {
    serverId: own.id,
    healthy,
    hasQuorum,
    summary: `${verdict}: ${votersUp} of ${voters}`,
    leaderId: leader?.id ?? null,
    term: Math.max(...[...survey.replies.values()].filter(isReport).map(({ term }) => term)),
    clusterVersion: own.clusterVersion,
    voters,
    votersUp,
    mayStop: hasQuorum ? Math.max(0, votersUp - majority) : 0,
    members,
  };
}
