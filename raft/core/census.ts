import type { ServerId } from "../types.js";
import { RecoveryPart } from "./hard-state.js";
import { type Allegiance, relate, Standing } from "./lineage.js";
import { findMember, mayLead } from "./membership.js";
import type { Hello, Sender } from "./messages.js";
import type { Replica } from "./replica.js";

export interface Report {
  readonly id: ServerId;
  readonly sender: Sender;
  readonly atMs: number;
}

/** How many upper election timeouts founders wait for the lowest id, which is where a cluster usually grew from. */
const FIRST_SERVER_PATIENCE = 3;

/** What each listed peer last said of its cluster, and what follows from that for founding and leading. */
export class Census {
  readonly #replica: Replica;
  readonly #startedAtMs: number;
  readonly #reports = new Map<ServerId, Report>();
  readonly #greetings = new Map<ServerId, Report & { hello: Hello }>();

  constructor(replica: Replica) {
    this.#replica = replica;
    this.#startedAtMs = replica.nowMs;
  }

  note(id: ServerId, sender: Sender): void {
    if (this.#isListed(id)) this.#reports.set(id, { id, sender, atMs: this.#replica.nowMs });
  }

  onHello(id: ServerId, sender: Sender, hello: Hello): void {
    if (this.#isListed(id)) this.#greetings.set(id, { id, sender, hello, atMs: this.#replica.nowMs });
    if (hello.wantsReply) this.greet(id, false);
  }

  greet(to: ServerId, wantsReply: boolean): void {
    const { hard, leaderId } = this.#replica;
    const joiner = hard.recovery === RecoveryPart.Joiner;
    const hasLeader = leaderId !== undefined;
    this.#replica.send(to, { kind: "hello", wantsReply, amnesic: hard.amnesic, joiner, hasLeader });
  }

  askAll(): void {
    for (const id of this.#replica.connected) this.greet(id, true);
  }

  greetingsSince(sinceMs: number): (Report & { hello: Hello })[] {
    return [...this.#greetings.values()].filter((greeting) => greeting.atMs >= sinceMs);
  }

  /** Whether a member that may lead has since said that it lacks this cluster's data, or waits for a survivor. */
  showsLeaderUnableToStand(sinceMs: number): boolean {
    const { hard, members } = this.#replica;
    if (hard.standing < Standing.Settled) return false;
    return this.greetingsSince(sinceMs).some(
      ({ id, sender, hello }) =>
        mayLead(findMember(members, id)) && (hello.amnesic || hello.joiner || relate(hard, sender) !== "kin"),
    );
  }

  /** Why this server's cluster should have no leader, if a peer is known to hold a better claim. */
  outranked(): string | undefined {
    const { hard } = this.#replica;
    for (const { id, sender } of this.#reports.values()) {
      if (!this.#isListed(id)) continue;
      const relation = relate(hard, sender);
      if (relation === "superior" && sender.lineage.cluster === hard.lineage.cluster) {
        return `server ${id} belongs to a later force recovery of this cluster`;
      }
      if (relation === "superior") return `server ${id} belongs to a cluster that has data`;
      if (relation === "rival" && sender.lineage.seed !== hard.lineage.seed) {
        return `server ${id} holds a converted or restored snapshot`;
      }
    }
    return undefined;
  }

  /** Why `founder` may not found a cluster now, as far as this server knows. */
  objectionToFounding(founder: Allegiance): string | undefined {
    const { id: ownId, configured, settings, nowMs } = this.#replica;
    for (const { id, sender, atMs } of this.#reports.values()) {
      if (!this.#isListed(id)) continue;
      // Data is remembered even when its holder has since gone quiet. An unused cluster is not worth waiting for.
      const fresh = nowMs - atMs < 2 * settings.electionTimeoutMaxMs;
      const joinable = fresh && sender.standing === Standing.Settled && founder.standing === Standing.Blank;
      if (sender.standing === Standing.Used || (joinable && sender.lineage.seed === founder.lineage.seed)) {
        return `server ${id} already belongs to a cluster`;
      }
      if (sender.lineage.seed !== 0 && founder.lineage.seed === 0) {
        return `server ${id} holds a converted or restored snapshot`;
      }
    }
    const silent = configured.map(({ id }) => id).filter((id) => id !== ownId && !this.#reports.has(id));
    const patienceMs = silent.includes(Math.min(...configured.map(({ id }) => id)))
      ? FIRST_SERVER_PATIENCE * settings.electionTimeoutMaxMs
      : settings.electionTimeoutMinMs;
    if (silent.length === 0 || nowMs - this.#startedAtMs >= patienceMs) return undefined;
    return `server ${silent.join(", ")} has not yet said whether it has data`;
  }

  #isListed(id: ServerId): boolean {
    return (findMember(this.#replica.members, id) ?? findMember(this.#replica.configured, id)) !== undefined;
  }
}
