/** Asks every member, this server among them, and answers when others ask. */
import type { RaftStatus, ServerId } from "../../../../raft/types.js";
import type { KeeperConfig } from "../../../config/types.js";
import { admitsStrangers } from "../admits-strangers.js";
import type { UploadsByTarget } from "../archive/figures.js";
import type { ControlledReplica } from "../status/control.js";
import { assess, type Reply } from "./assess.js";
import type { Answer, HealthReport, Question } from "./messages.js";
import type { NoAnswer, PeerQuestions } from "./peer-questions.js";
import type { ClusterStatus, ClusterView } from "./shapes.js";
import { completeQuery, mergeTraffic, reportTraffic } from "./top.js";
import { MIN_WINDOW_MS, type TrafficMeter } from "./traffic-meter.js";

const ANSWER_TIMEOUT_MS = 1000;

export interface ViewOptions {
  readonly version: string;
  readonly replica: Pick<ControlledReplica, "raft" | "reads" | "clients" | "divergence"> & {
    readonly shortOfMemory: boolean;
  };
  readonly peers: PeerQuestions;
  readonly meter: TrafficMeter;
  readonly uploads: UploadsByTarget;
  config(): KeeperConfig;
}

function problemsOf(status: RaftStatus, { replica, uploads }: ViewOptions): string[] {
  return [
    replica.divergence !== undefined && `has stopped because ${replica.divergence}`,
    status.diskHangs && "has a disk that hangs",
    status.recovering && "is in a force recovery",
    status.snapshotFailure !== undefined && "could not write its last snapshot",
    replica.shortOfMemory && "is over its memory limit, and refuses writes that add data",
    ...Array.from(uploads, ([target, { isFailing }]) => isFailing && `cannot store to its ${target}`),
  ].filter((problem) => problem !== false);
}

function reportHealth(options: ViewOptions): HealthReport {
  const { replica, peers } = options;
  const status = replica.raft.status();
  const { tcpPort, tcpPortSecure, httpControl } = options.config();
  return {
    kind: "health",
    role: status.role,
    term: status.term,
    leaderId: status.leaderId,
    serving: status.serving && replica.divergence === undefined,
    commitIndex: status.leaderCommitIndex,
    appliedIndex: status.appliedIndex,
    // A broken stream shows at once, whereas Raft gives a follower some time.
    peers: status.peers.map((peer) =>
      peers.contactWith(peer.id) === "none" ? { ...peer, responding: false, synced: false } : peer,
    ),
    problems: problemsOf(status, options),
    release: options.version,
    connections: replica.clients.connections.size,
    ports: { client: tcpPort, secureClient: tcpPortSecure, http: httpControl?.port, https: httpControl?.securePort },
  };
}

export function createClusterView(options: ViewOptions): ClusterView {
  const { replica, peers, meter, config } = options;
  const remembered = new Map<ServerId, HealthReport>();
  let surveying: Promise<ClusterStatus> | undefined;

  peers.answer = async (question): Promise<Answer> => {
    if (question.kind === "askHealth") return reportHealth(options);
    const reading = await meter.read();
    const showsPaths = admitsStrangers(config());
    return replica.reads.read((state) => reportTraffic(reading, question, showsPaths ? state : undefined));
  };

  async function askAll(
    own: RaftStatus,
    question: Question,
    timeoutMs: number,
  ): Promise<(readonly [ServerId, Answer | NoAnswer])[]> {
    const others = own.members.filter(({ id }) => id !== own.id);
    return Promise.all([
      peers.answer(question).then((answer) => [own.id, answer] as const),
      ...others.map(async ({ id }) => [id, await peers.ask(id, question, timeoutMs)] as const),
    ]);
  }

  async function survey(): Promise<ClusterStatus> {
    const own = replica.raft.status();
    const replies = new Map<ServerId, Reply>();
    for (const [id, answer] of await askAll(own, { kind: "askHealth" }, ANSWER_TIMEOUT_MS)) {
      if (typeof answer === "string") replies.set(id, answer);
      else if (answer.kind !== "health") replies.set(id, "starting");
      else for (const map of [replies, remembered]) map.set(id, answer);
    }
    for (const id of remembered.keys()) if (!replies.has(id)) remembered.delete(id);
    return assess({ own, replies, remembered, staleLogGap: config().raft.staleLogGap });
  }

  return {
    status: () => (surveying ??= survey().finally(() => (surveying = undefined))),
    async top(partial = {}) {
      const query = completeQuery(partial);
      const question = { kind: "askTraffic", ...query } as const;
      const answers = await askAll(replica.raft.status(), question, MIN_WINDOW_MS + ANSWER_TIMEOUT_MS);
      const reports = answers.map(
        ([id, answer]) => [id, typeof answer === "object" && answer.kind === "traffic" ? answer : undefined] as const,
      );
      return mergeTraffic(new Map(reports), query);
    },
  };
}
