import { findMember, mayLead, sameRoles, seatOf } from "../../../raft/core/membership.js";
import type { Member, ServerId } from "../../../raft/types.js";
import { Referee } from "../checks/referee.js";
import type { Plan } from "../plan.js";
import { Network } from "../world/network.js";
import type { World } from "../world/world.js";
import { Server } from "./server.js";

/** A list in which nobody may lead is no valid config. */
export function withALeader(members: readonly Member[]): readonly Member[] {
  return members.some(mayLead) ? members : members.map((member) => ({ ...member, priority: 1 }));
}

/** All machines of a run, and the member list that their operator wants. */
export class Cluster {
  readonly world: World;
  readonly plan: Plan;
  readonly network: Network;
  readonly referee: Referee;
  readonly servers: Server[] = [];
  wanted: readonly Member[];
  /** Whether the operator has changed the list since the start. */
  rearranged = false;
  /** From the loss of a quorum until the force recovery has ended. */
  recovering = false;

  constructor(world: World, plan: Plan) {
    this.world = world;
    this.plan = plan;
    this.network = new Network(world, plan.network);
    this.referee = new Referee(world);
    this.network.onSend = (from, to, message) => this.referee.onSend(this.server(from), to, message);
    const count = plan.voters + plan.learners;
    this.wanted = withALeader(Array.from({ length: count }, (_, at) => this.member(at + 1, at < plan.voters)));
  }

  start(): void {
    const { plan, world } = this;
    for (const server of this.members) {
      server.configure(this.wanted);
      server.inService = true;
      server.startAfter(plan.roughStart ? world.random.scaled(1, 3 * plan.raft.electionTimeoutMaxMs) : 0);
    }
  }

  /** Ids run from 1, and a machine exists from when it is first asked for. */
  server(id: ServerId): Server {
    while (this.servers.length < id) this.servers.push(new Server(this, this.servers.length + 1));
    return this.servers[id - 1];
  }

  member(id: ServerId, voter: boolean): Member {
    // ZooKeeper's syntax for `reconfig` has no priority.
    const priority = this.plan.raft.followConfiguredMembers ? this.world.random.pick([0, 1, 1, 1, 1, 1, 2, 2]) : 1;
    return { id, host: this.server(id).host, port: 9234, voter, priority };
  }

  get members(): Server[] {
    return this.wanted.map(({ id }) => this.server(id));
  }

  /** Of those that believe that they lead, the one with the highest term. */
  get leader(): Server | undefined {
    let leader: Server | undefined;
    let highestTerm = 0;
    for (const server of this.servers) {
      const status = server.run?.raft?.status();
      if (status?.role !== "leader" || status.term <= highestTerm || !this.isOnCurrentHistory(server)) continue;
      leader = server;
      highestTerm = status.term;
    }
    return leader;
  }

  /** The wanted members are the committed ones. */
  get isSettled(): boolean {
    const committed = this.referee.current?.members;
    return !this.recovering && committed !== undefined && this.isWanted(committed);
  }

  isWanted(members: readonly Member[]): boolean {
    return sameRoles(members, this.wanted) && members.every(({ id, host }) => host === this.server(id).host);
  }

  isOnCurrentHistory({ storage: { hard } }: Server): boolean {
    const { current } = this.referee;
    return current === undefined || (hard !== undefined && current.isOf(hard.history));
  }

  /** It has joined the cluster, and remembers all that it has promised since. */
  isSound(server: Server): boolean {
    const { hard } = server.storage;
    const membership = this.referee.current?.committed.at(-1)?.membership;
    const isLearner = findMember(membership?.members, server.id)?.voter === false;
    if (!hard?.stake || (!isLearner && seatOf(membership, server.id) !== hard.folder)) return false;
    return !server.harmed && this.isOnCurrentHistory(server);
  }

  /**
   * Where clients may go. Empty servers that are a majority of their own list found a cluster if they reach no other,
   * so an operator sends no client to a newcomer before it has joined.
   */
  get entrances(): Server[] {
    const cluster = this.referee.current?.id.cluster;
    const inService = this.servers.filter((server) => server.inService);
    return this.rearranged ? inService.filter(({ storage }) => storage.hard?.history.cluster === cluster) : inService;
  }
}
