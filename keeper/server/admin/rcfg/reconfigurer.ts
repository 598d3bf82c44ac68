/** Carries out `rcfg` by what any operator could do: `reconfig` requests, and asking for or yielding leadership. */
import { setTimeout as delay } from "node:timers/promises";
import type { Member, Raft, ServerId } from "../../../../raft/types.js";
import { ErrorCode, OpCode } from "../../../protocol/codes.js";
import type { State } from "../../../state/contract.js";
import { keeperConfig } from "../../../state/member-syntax.js";
import { errorName, type LocalSession } from "../local-session.js";
import { checkPlan, parsePlan, type Step } from "./plan.js";

const POLL_MS = 100;
const ANY_VERSION = -1;

export interface ReconfigurerHost {
  readonly raft: Pick<Raft, "status" | "requestLeadership" | "yieldLeadership">;
  readonly state: Pick<State, "members" | "targetMembers">;
  readonly stopped: boolean;
}

const find = (members: readonly Member[], id: ServerId): Member | undefined =>
  members.find((member) => member.id === id);
const mayLead = (member: Member | undefined): boolean => member !== undefined && member.voter && member.priority > 0;

function describe(step: Step): string {
  if (step.kind === "transfer") return `Transferring leadership to server ${step.candidates.join(" or ")}`;
  if (step.kind === "add") return `Adding server ${step.member.id}`;
  return step.kind === "remove" ? `Removing server ${step.id}` : `Setting the priority of server ${step.id}`;
}

export class Reconfigurer {
  readonly #host: ReconfigurerHost;
  readonly #session: Pick<LocalSession, "send">;
  #busy = false;

  constructor(host: ReconfigurerHost, session: Pick<LocalSession, "send">) {
    this.#host = host;
    this.#session = session;
  }

  async run(request: string): Promise<void> {
    const plan = parsePlan(request);
    if (this.#busy) throw new Error("Another rcfg is under way on this server");
    const { id, leaderId, serving } = this.#host.raft.status();
    if (!serving || leaderId === undefined) throw new Error("There is no leader with a quorum");
    checkPlan(plan, id, leaderId, this.#host.state.members);
    const endMs = performance.now() + plan.totalWaitMs;
    this.#busy = true;
    try {
      for (const step of plan.steps) {
        await this.#complete(step, Math.min(endMs, performance.now() + step.attempts * plan.stepWaitMs));
      }
    } finally {
      this.#busy = false;
    }
  }

  async #complete(step: Step, deadlineMs: number): Promise<void> {
    while (!this.#isDone(step)) {
      if (this.#host.stopped) throw new Error(`${describe(step)} was cut short: this server is stopping`);
      if (performance.now() >= deadlineMs) {
        const isPending = step.kind !== "transfer" && this.#host.state.targetMembers !== undefined;
        throw new Error(`${describe(step)} timed out${isPending ? ". The leader goes on with the change" : ""}`);
      }
      await this.#advance(step);
      await delay(POLL_MS);
    }
  }

  /** The members once all that has been asked for is done. */
  get #intended(): readonly Member[] {
    return this.#host.state.targetMembers ?? this.#host.state.members;
  }

  #isDone(step: Step): boolean {
    if (step.kind === "transfer") {
      const { leaderId, serving } = this.#host.raft.status();
      return serving && step.candidates.some((id) => id === leaderId);
    }
    const id = step.kind === "add" ? step.member.id : step.id;
    const [present, intended] = [find(this.#host.state.members, id), find(this.#intended, id)];
    // A newcomer is a learner until it has caught up.
    if (step.kind === "add") return present !== undefined && present.voter === intended?.voter;
    if (step.kind === "remove") return present === undefined && intended === undefined;
    return intended === undefined || (present?.priority === step.priority && intended.priority === step.priority);
  }

  /** Asks for what is still missing, so it may be repeated. */
  async #advance(step: Step): Promise<void> {
    if (step.kind === "transfer") return this.#moveLeadership(step.candidates);
    const intended = find(this.#intended, step.kind === "add" ? step.member.id : step.id);
    if (step.kind === "add") {
      if (intended === undefined) await this.#reconfig(step, [step.member], "");
    } else if (intended === undefined) return;
    else if (step.kind === "remove") await this.#reconfig(step, [], String(step.id));
    else if (intended.priority !== step.priority) {
      await this.#reconfig(step, [{ ...intended, priority: step.priority }], "");
    }
  }

  async #reconfig(step: Step, joining: readonly Member[], leaving: string): Promise<void> {
    const { error } = await this.#session.send(OpCode.Reconfig, (body) =>
      body.buffer(keeperConfig(joining)).string(leaving).string("").long(ANY_VERSION),
    );
    if (error === ErrorCode.Ok || error === ErrorCode.ConnectionLoss) return;
    throw new Error(`${describe(step)} was refused: ${errorName(error)}`);
  }

  /** A server can ask for leadership only for itself. To pass it between two others, this one takes it in between. */
  #moveLeadership(candidates: readonly ServerId[]): void {
    const { raft, state } = this.#host;
    const { id, leaderId, peers } = raft.status();
    const able = candidates.filter((candidate) => mayLead(find(state.members, candidate)));
    if (candidates.some((candidate) => candidate === leaderId)) return;
    if (able.length === 0) throw new Error(`Server ${candidates.join(" or ")} cannot lead`);
    if (leaderId === id) {
      const successor = peers.find((peer) => peer.synced && able.includes(peer.id));
      if (successor) raft.yieldLeadership(successor.id);
    } else if (mayLead(find(state.members, id))) raft.requestLeadership();
    else throw new Error(`Server ${id} cannot lead, so it cannot pass leadership on. Ask the leader or a candidate`);
  }
}
