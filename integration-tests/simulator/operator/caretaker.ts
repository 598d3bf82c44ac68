import { Stake } from "../../../raft/core/history.js";
import { findMember, Forming, seatOf } from "../../../raft/core/membership.js";
import type { Member } from "../../../raft/types.js";
import { obstacleToConvergence } from "../checks/convergence.js";
import { type Committed, type History, isQuorum, seatKey } from "../checks/history.js";
import type { Client } from "../clients/client.js";
import { type Cluster, withALeader } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import { adopt, requestReconfig } from "../faults/membership.js";
import { changeRelease } from "../faults/releases.js";
import { needsUpgrade } from "./advice.js";

/** In upper election timeouts. */
const PATIENCE = 2;

/**
 * The operator in the calm, who follows docs/recovery.md. Each step needs a cause on the disks, and mere slowness is
 * none. So it cannot hide a cluster that should have come right by itself.
 */
export class Caretaker {
  readonly #cluster: Cluster;
  readonly #clients: readonly Client[];
  #hasSentReconfig = false;

  constructor(cluster: Cluster, clients: readonly Client[]) {
    this.#cluster = cluster;
    this.#clients = clients;
  }

  begin(): void {
    const cluster = this.#cluster;
    cluster.world.poll(PATIENCE * cluster.plan.raft.electionTimeoutMaxMs, () => {
      if (!cluster.isMuddled && cluster.entrances.some((server) => this.#isStranded(server))) {
        cluster.world.reach("excused: stranded by a second founding");
        cluster.isMuddled = true;
      }
      cluster.isMuddled ||= this.#haveNewcomersSplitOff() || this.#hasRemountCostQuorum();
      if (!cluster.isMuddled && !this.#hasSentReconfig && cluster.wanted.some((one) => this.#isLeftDemoted(one))) {
        cluster.world.reach("excused: left a learner by the last release");
        this.#hasSentReconfig = true;
        requestReconfig({ cluster, clients: this.#clients });
      }
      if (cluster.isMuddled || cluster.entrances.some(needsUpgrade)) this.#upgradeAll();
      if (this.#lacksCandidate()) {
        cluster.world.reach("excused: no candidate under the last release");
        this.#upgradeAll();
      }
      if (cluster.isMuddled && obstacleToConvergence(cluster) !== undefined) this.#clearUp();
      return false;
    });
  }

  /** It alone stored a write that was never committed, and the others have since left for another founding. */
  #isStranded(server: Server): boolean {
    const { referee } = this.#cluster;
    const history = referee.historyOn(server);
    if (server.storage.hard?.stake !== Stake.Used || history?.isUsed !== false) return false;
    return referee.histories.all.length > 1 && !this.#electable(history);
  }

  /** An empty majority has founded a second cluster, and both have taken writes. The referee has checked who was in reach. */
  #haveNewcomersSplitOff(): boolean {
    const { entrances, referee } = this.#cluster;
    const holders = entrances.filter(({ storage }) => storage.hard?.stake === Stake.Used);
    const used = referee.histories.all.filter((history) => holders.some((one) => referee.historyOn(one) === history));
    return used.slice(1).some((history) => history.isFoundedByNewcomers);
  }

  /**
   * A leader that has heard from a server's empty folders may vacate its seat after the old ones are back. The operator
   * took that server for sound, and so may have destroyed one disk too many.
   */
  #hasRemountCostQuorum(): boolean {
    const { entrances, referee } = this.#cluster;
    const history = referee.current;
    const latest = history?.memberships.at(-1)?.membership;
    const isUnseated = ({ id, wasRemounted }: Server): boolean => wasRemounted && seatOf(latest, id) === undefined;
    return history !== undefined && entrances.some(isUnseated) && !this.#electable(history);
  }

  /**
   * At cluster version 1 a wiped voter is demoted, with the goal of promoting it again. Under `enable_reconfiguration` a
   * leader of the last release drops that goal, and nothing then tells the server from one that is meant to be a learner.
   */
  #isLeftDemoted({ id, voter }: Member): boolean {
    const { plan, referee } = this.#cluster;
    const history = referee.current;
    if (!voter || plan.raft.followConfiguredMembers || !history) return false;
    const isSettledAsLearner = ({ membership }: Committed): boolean =>
      findMember(membership?.members, id)?.voter === false && !findMember(membership?.goal, id)?.voter;
    const at = history.committed.findLastIndex((committed) => !isSettledAsLearner(committed));
    const [before, dropping] = history.committed.slice(at, at + 2);
    if (!dropping || !findMember(before.membership?.goal, id)?.voter) return false;
    return history.reigns.get(dropping.entry.term)?.isOfLastRelease === true;
  }

  /** In the last release, priority 0 stands only after refusing a vote. A server that has lost its data asks for none. */
  #lacksCandidate(): boolean {
    const cluster = this.#cluster;
    const history = cluster.referee.current;
    if (!history || cluster.leader) return false;
    const seated = cluster.entrances.filter((server) => cluster.isSeated(server, history));
    const abstains = ({ id, runsLastRelease }: Server): boolean =>
      runsLastRelease && findMember(history.members, id)?.priority === 0;
    return seated.length > 0 && seated.every(abstains);
  }

  /** An empty server of the last release cannot join a newer cluster version, nor any server of it a force recovery. */
  #upgradeAll(): void {
    for (const server of this.#cluster.servers) changeRelease(server, false)?.();
  }

  #clearUp(): void {
    const cluster = this.#cluster;
    const { world } = cluster;
    const kept = this.#chooseHistory();
    const head = kept && (this.#leaderOf(kept) ?? this.#electable(kept));
    if (!kept) return this.#startOver();
    const survivor = head ?? this.#holdersOf(kept).reduce((best, next) => (isAhead(next, best, kept) ? next : best));
    this.#settleOn(head ? listOf(head) : this.#listAround(survivor));
    for (const server of cluster.entrances) {
      const history = cluster.referee.historyOn(server);
      if (history === kept) continue;
      if (!findMember(cluster.wanted, server.id) && !findMember(head?.storage.membership?.members, server.id)) {
        server.inService = false;
        server.kill();
      } else if (history && !this.#mustGiveWay(server, history, kept)) {
        world.reach("operator empties a server");
        server.wipe();
        server.start();
      }
    }
    if (head || !survivor.run?.raft) return;
    world.trace?.("operator", `sends rcvr to ${survivor.name}`);
    world.reach("operator sends rcvr");
    survivor.reloadConfig();
    survivor.run.raft.forceRecovery().catch((error: unknown) => world.trace?.("operator", String(error)));
  }

  /** Every copy of the data is gone. Servers that remember having had some wait for it until they are emptied. */
  #startOver(): void {
    for (const server of this.#cluster.entrances) if (server.storage.hard?.stake) server.wipe();
    this.#settleOn(this.#cluster.wanted);
  }

  #settleOn(members: readonly Member[]): void {
    const cluster = this.#cluster;
    const located = members.map((member) => ({ ...member, host: cluster.server(member.id).host }));
    if (JSON.stringify(located) !== JSON.stringify(cluster.wanted)) adopt(cluster, located);
    for (const server of cluster.servers) if (server.configured !== cluster.wanted) server.configure(cluster.wanted);
    for (const server of cluster.members) {
      server.inService = true;
      server.start();
    }
  }

  #listAround({ id }: Server): readonly Member[] {
    const cluster = this.#cluster;
    if (findMember(cluster.wanted, id)?.voter) return cluster.wanted;
    return withALeader([...cluster.wanted.filter((member) => member.id !== id), cluster.member(id, true)]);
  }

  /** One with data, then one that serves or could, then the newest. */
  #chooseHistory(): History | undefined {
    const rank = (history: History): number => {
      if (this.#holdersOf(history).length === 0) return -1;
      const lives = this.#leaderOf(history) ? 3 : this.#electable(history) ? 1 + Number(history.isUsed) : 0;
      return 8 * Number(this.#hasData(history)) + lives;
    };
    const ranked = this.#cluster.referee.histories.all.map((history) => ({ history, rank: rank(history) }));
    const best = ranked.sort((left, right) => left.rank - right.rank).at(-1);
    return best && best.rank >= 0 ? best.history : undefined;
  }

  #holdersOf(history: History): Server[] {
    const { entrances, referee } = this.#cluster;
    return entrances.filter((server) => referee.historyOn(server) === history && server.storage.membership);
  }

  #hasData(history: History): boolean {
    return this.#holdersOf(history).some(({ storage }) => storage.hard?.stake !== Stake.Nothing);
  }

  #leaderOf(history: History): Server | undefined {
    return this.#holdersOf(history).find(({ run }) => {
      const status = run?.raft?.status();
      return status?.role === "leader" && status.serving;
    });
  }

  /** A server that a quorum of seated folders could elect, or the survivor of a recovery that is still forming. */
  #electable(history: History): Server | undefined {
    const { entrances, referee } = this.#cluster;
    const present = entrances.filter((server) => referee.historyOn(server) === history);
    return this.#holdersOf(history).find((server) => {
      const { membership, hard } = server.storage;
      if (seatOf(membership, server.id) !== hard!.folder) return false;
      if (membership?.forming === Forming.Recovery && server.run?.heldHistory === history) return false;
      if (membership?.forming === Forming.Recovery && this.#isOvertaken(history, membership.members)) return false;
      if (membership?.forming === Forming.Recovery) return !present.some((other) => isAhead(other, server, history));
      const voters = present.filter((other) => !isAhead(other, server, history));
      return isQuorum(membership, (seat) =>
        voters.some(({ id, storage }) => seatKey(id, storage.hard!.folder) === seat),
      );
    });
  }

  /** A server that the recovery waits for has joined a later attempt, which has taken no write. */
  #isOvertaken({ id }: History, members: readonly Member[]): boolean {
    return this.#cluster.entrances.some(({ id: serverId, storage: { hard } }) => {
      const isLater = (hard?.history.origin?.atMs ?? 0) >= id.origin!.atMs && hard?.history.branch !== id.branch;
      return isLater && hard?.stake !== Stake.Used && findMember(members, serverId) !== undefined;
    });
  }

  /** By the table "When two histories meet" of docs/raft.md. */
  #mustGiveWay(server: Server, own: History, kept: History): boolean {
    const { stake } = server.storage.hard!;
    if (stake === Stake.Nothing) return true;
    // It may have learned of writes whose every copy is gone. It still waits for them.
    if (!this.#hasData(kept)) return false;
    if (stake === Stake.Inherited) {
      const lastUsed = own.id.origin?.lastUsed;
      const sources = this.#cluster.referee.histories.all.filter(({ id }) => id.branch === lastUsed);
      return sources.some((source) => own.continues(source) && kept.continues(source));
    }
    return kept.continues(own) && !this.#electable(own) && !server.run?.refusesRecovery;
  }
}

/** Where the cluster is heading, by what its leader knows. */
function listOf({ run, storage }: Server): readonly Member[] {
  const { goal, members, forming } = storage.membership!;
  return (forming === Forming.No ? run?.replica.state.targetMembers : undefined) ?? goal ?? members;
}

function isAhead(left: Server, right: Server, history: History): boolean {
  const [ours, theirs] = [left, right].map(
    ({ storage }) => storage.log.entries.at(-1) ?? history.committedAt(storage.snapshotIndex)?.entry,
  );
  return ((ours?.term ?? 0) - (theirs?.term ?? 0) || (ours?.index ?? 0) - (theirs?.index ?? 0)) > 0;
}
