import { findMember, mayLead, sameRoles, seatOf } from "../../../raft/core/membership.js";
import type { Member, ServerId } from "../../../raft/types.js";
import type { History } from "../checks/history.js";
import { Referee } from "../checks/referee.js";
import type { Plan } from "../plan.js";
import { Network } from "../world/network.js";
import type { World } from "../world/world.js";
import { Server } from "./server.js";
import type { Image } from "./storage.js";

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
  /** Something has been done that the cluster is not bound to get over without its operator. */
  isMuddled = false;
  clocksAreWrong = false;
  /** How many of the operator's procedures have steps left. The calm waits for them. */
  procedures = 0;
  /** The copies of folders that the operator has made. */
  readonly backups: Image[] = [];
  readonly hostPrefix: string;

  constructor(world: World, plan: Plan, network = new Network(world, plan.network), hostPrefix = "s") {
    this.world = world;
    this.plan = plan;
    this.network = network;
    this.hostPrefix = hostPrefix;
    this.referee = new Referee(this);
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
    return !this.isMuddled && committed !== undefined && this.isWanted(committed);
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
    const membership = this.referee.current?.membership;
    const isLearner = findMember(membership?.members, server.id)?.voter === false;
    if (!hard?.stake || (!isLearner && seatOf(membership, server.id) !== hard.folder)) return false;
    // The last release runs on another server's log, but an upgrade will notice it.
    const hasOwnLog = (server.storage.log.owner ?? server.id) === server.id;
    return hasOwnLog && !server.harmed && this.isOnCurrentHistory(server);
  }

  /** By the last committed membership. */
  isSeated(server: Server, history: History): boolean {
    const { hard } = server.storage;
    return hard !== undefined && history.isOf(hard.history) && seatOf(history.membership, server.id) === hard.folder;
  }

  /** Where clients may go. */
  get entrances(): Server[] {
    return this.servers.filter((server) => server.inService);
  }
}
