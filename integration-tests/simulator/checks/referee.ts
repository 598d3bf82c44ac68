import { isDeepStrictEqual } from "node:util";
import type { State } from "../../../keeper/state/contract.js";
import { envelopeFormat } from "../../../raft/codec/envelope.js";
import { Stake } from "../../../raft/core/history.js";
import { Forming, hasQuorum, type Membership, seatOf } from "../../../raft/core/membership.js";
import type { Append } from "../../../raft/core/messages.js";
import { type HardState, membershipIn } from "../../../raft/offline.js";
import type { LogWrite } from "../../../raft/ports.js";
import { type Entry, EntryKind, type ServerId } from "../../../raft/types.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import { describeEntries, describeEntry, describeFields } from "../describe.js";
import { WALL_EPOCH_MS } from "../world/process.js";
import type { World } from "../world/world.js";
import { Excuses } from "./excuses.js";
import { FolderCheck } from "./folders.js";
import { Histories } from "./histories.js";
import { type History, isQuorum, type Reign, sameEntry, type SeatKey, seatKey, serverOf } from "./history.js";
import { checkLeaving } from "./leaving.js";
import { checkPromise } from "./promises.js";
import { checkFounding, checkRecovery } from "./reach.js";
import { ReadIndexCheck } from "./read-index.js";
import { Register, type Witness } from "./witness.js";

/**
 * Raft's safety properties. It sees every write that reaches a disk, every message and every entry that is applied,
 * so each property is checked in the step that could break it.
 */
export class Referee {
  readonly register = new Register();
  readonly histories: Histories;
  readonly excuses: Excuses;
  /** The history that has last committed a client's write. */
  current: History | undefined;
  /** Once a disk has been tampered with, servers have reason to log errors. */
  expectsErrors = false;
  readonly #cluster: Cluster;
  readonly #world: World;
  readonly #readIndexes: ReadIndexCheck;
  readonly #folders: FolderCheck;

  constructor(cluster: Cluster) {
    const { world } = cluster;
    this.#cluster = cluster;
    this.#world = world;
    this.histories = new Histories(world, this.register);
    this.excuses = new Excuses(world);
    this.#readIndexes = new ReadIndexCheck(world, (history, index, seats) => this.#formQuorum(history, index, seats));
    this.#folders = new FolderCheck(world, this.excuses);
  }

  /** The history that a server's disk belongs to. */
  historyOn({ storage: { hard } }: Server): History | undefined {
    return hard && this.histories.find(hard.history);
  }

  onErrorLogged(server: Server, message: string): void {
    // A server gives up its history in steps, and a crash between them looks like a loss.
    if (this.expectsErrors || this.histories.all.length > 1) return;
    this.#world.violate("no unexplained error", `${server.name} logged: ${message}`);
  }

  onStarted(server: Server): void {
    const history = this.historyOn(server);
    if (!history) return;
    const { broughtFrom, log, hard } = server.storage;
    // A copy holds entries that were never written under this server's id. The check of folders judges whether it may vote.
    if (broughtFrom)
      for (const entry of log.entries) history.written(entry).holders.add(seatKey(server.id, hard!.folder));
    this.#folders.onStarted(server, history, hard!);
  }

  onSend(server: Server, to: ServerId, bytes: Buffer): void {
    const { sender, messages } = envelopeFormat.decode(bytes);
    const history = this.histories.find(sender.history);
    for (const message of messages) {
      if (message.kind === "voteRequest" || message.kind === "voteReply" || message.kind === "appendReply") {
        checkPromise(this.#world, history, server, to, message);
      }
      if (message.kind === "confirm") this.#readIndexes.onQuestion(history, message);
      if (!history) continue;
      if (message.kind === "append") this.#onAppend(server, to, history, message);
      else if (message.kind === "confirmReply") this.#readIndexes.onAnswer(server, history, message);
      else if (message.kind === "appendReply") {
        this.#readIndexes.onAppendReply(server.id, to, message);
        if (!server.runsLastRelease) history.reigns.get(message.term)?.upgraded.add(server.id);
      }
    }
  }

  onWrite(server: Server, write: LogWrite, hard: HardState): void {
    const world = this.#world;
    const { storage } = server;
    const { entries, clear, truncateFrom } = write;
    world.trace?.(
      server.name,
      `synced ${describeFields({ clear, truncateFrom, entries, ...(write.hardState && hard) })}`,
    );
    if (hard.history.cluster === 0) return;
    const hasStarted = server.run?.raft !== undefined;
    const previous = this.historyOn(server);
    const history = this.histories.find(hard.history) ?? this.#beginHistory(server, hard, write);
    const seat = seatKey(server.id, hard.folder);
    if (truncateFrom !== undefined) world.reach("log truncated", server.id);
    if (history === previous && storage.hard?.folder === hard.folder) {
      this.#checkNothingIsForgotten(server, history, write, hard);
    } else if (!clear) {
      // The log comes along into a new history, or under a new folder id.
      for (const entry of storage.log.entries) history.written(entry).holders.add(seat);
    } else if (previous && previous !== history && hasStarted) {
      checkLeaving(this.#cluster, server, previous, history);
    }
    if (hasStarted) this.#folders.onWrite(server, history, write, hard);
    if (write.hardState && hard.votedFor !== undefined) {
      const ballot = `${hard.term} ${hard.votedFor}`;
      history.votes.set(ballot, (history.votes.get(ballot) ?? new Set()).add(seat));
    }

    let previousTerm = clear || entries.length === 0 ? undefined : storage.log.entryAt(entries[0].index - 1)?.term;
    for (const entry of entries) {
      const written = history.written(entry);
      written.previousTerm ??= previousTerm;
      if (!sameEntry(written.entry, entry) || (previousTerm ?? written.previousTerm) !== written.previousTerm) {
        world.violate("log matching", `${server.name} holds ${describeEntry(entry)} in a log unlike another's`);
      }
      if (entry.term > hard.term) {
        world.violate("term before entries", `${server.name} holds ${describeEntry(entry)} in term ${hard.term}`);
      }
      const needed = history.sourceOf(entry) === history ? Stake.Used : Stake.Inherited;
      if (entry.kind === EntryKind.Proposals && hard.stake < needed) {
        world.violate("stake before writes", `${server.name} holds ${describeEntry(entry)} at stake ${hard.stake}`);
      }
      if (written.atMs < 0) this.#noteEntry(server, history, entry);
      written.holders.add(seat);
      previousTerm = entry.term;
    }
  }

  onTrim(server: Server, index: number): void {
    const { snapshotIndex } = server.storage;
    this.#world.trace?.(server.name, `trimmed up to ${index}`);
    this.#world.reach("log trimmed", server.id);
    if (index <= snapshotIndex || server.harmed) return;
    this.#world.violate(
      "no committed entry lost",
      `${server.name} trims to ${index} with a snapshot of ${snapshotIndex}`,
    );
  }

  /** Returns whom to tell of the entry's effects, if no server has applied it before. */
  beforeApply(server: Server, entry: Entry, appliedIndex: number): Witness | undefined {
    const world = this.#world;
    const history = this.#historyAppliedBy(server);
    const known = history.committedAt(entry.index)?.entry;
    world.trace?.(server.name, `applies ${describeEntry(entry)}`);
    if (entry.index !== appliedIndex + 1) {
      world.violate("equal states", `${server.name} applies ${describeEntry(entry)} to the state of ${appliedIndex}`);
    }
    if (known && !sameEntry(known, entry)) {
      const details = `${server.name} applies ${describeEntry(entry)} in the place of ${describeEntry(known)}`;
      world.violate("no committed entry lost", details);
    }
    if (!server.storage.holds(entry)) world.reach("entry applied before this server's sync", server.id);
    if (known) return undefined;
    this.#checkQuorumHolds(history, entry);
    history.witness.index = entry.index;
    return history.witness;
  }

  afterApply(server: Server, entry: Entry, { digest, zxid }: State): void {
    const history = this.#historyAppliedBy(server);
    if (history.committedAt(entry.index)) return this.#checkState(server, history, entry.index, digest);
    const membership = membershipIn(entry) ?? history.membership;
    history.committed.push({
      entry,
      atMs: this.#world.nowMs,
      byTerm: server.run!.raft!.status().term,
      digest,
      zxid,
      membership,
    });
    this.#world.reach("entry committed");
    if (entry.kind === EntryKind.Membership) this.#world.reach("membership change committed", server.id);
    if (entry.kind !== EntryKind.Proposals || history.sourceOf(entry) !== history) return;
    if (history.parent && !history.isUsed) this.#world.reach("force recovery finished", server.id);
    history.lastWrite = entry;
    this.current = history;
  }

  onRestored(server: Server, { digest }: State): void {
    const { index, term, history: id, membership } = server.storage.loadedHeader!;
    const history = this.histories.find(id)!;
    const committed = history.committedAt(index);
    this.#world.reach(server.run?.raft ? "snapshot installed" : "start from a snapshot", server.id);
    this.#checkState(server, history, index, digest);
    if (committed?.entry.term !== term || !isDeepStrictEqual(committed.membership, membership)) {
      this.#world.violate("equal states", `${server.name}'s snapshot of index ${index} has the wrong term or members`);
    }
  }

  /** A founder of the last release may apply entries before its disk names the history that they are in. */
  #historyAppliedBy(server: Server): History {
    const status = server.runsLastRelease ? server.run?.raft?.status() : undefined;
    if (status?.role !== "leader") return this.historyOn(server)!;
    const led = this.histories.all.findLast(({ reigns }) => reigns.get(status.term)?.run === server.run);
    return led ?? this.historyOn(server)!;
  }

  #onAppend(leader: Server, to: ServerId, history: History, append: Append): void {
    const reign = this.#noteLeader(history, leader, append.term);
    reign.terms[append.prevIndex] = append.prevTerm;
    if (append.admittedRun !== 0 && leader.runsLastRelease) reign.weaklyAdmitted.add(to);
    for (const entry of append.entries) {
      reign.terms[entry.index] = entry.term;
      if (history.written(entry).atMs < 0) this.#noteEntry(leader, history, entry);
    }
  }

  #checkState(server: Server, history: History, index: number, digest: number): void {
    if (history.committedAt(index)?.digest === digest) return;
    this.#world.violate("equal states", `${server.name}'s state at index ${index} is unlike that of the others`);
  }

  /** The leader counted by the members that were committed at `index`, or by some that came after them in its log. */
  #formQuorum(history: History, index: number, seats: ReadonlySet<SeatKey>): boolean {
    if (history.hasQuorumFrom(index, (seat) => seats.has(seat))) return true;
    // The leader's latest list counts even before any disk or message has it.
    const reign = history.reigns.get(Math.max(...history.reigns.keys()));
    const status = reign && this.#cluster.server(reign.leaderId).run?.raft?.status();
    const isUnseen = status?.role === "leader" && !history.hasSeen(status.lastIndex, status.lastTerm);
    return isUnseen && hasQuorum(status.members, (id) => [...seats].some((seat) => serverOf(seat) === id));
  }

  #checkQuorumHolds(history: History, entry: Entry): void {
    const { holders } = history.written(entry);
    if (this.#formQuorum(history, entry.index, holders)) return;
    // A survivor may know of a commit that nobody had applied when it recovered.
    if (history.parent && history.sourceOf(entry) !== history) return this.#checkQuorumHolds(history.parent, entry);
    const details = `${describeEntry(entry)} is applied, but only ${holders.size} folders have synced it`;
    this.#world.violate("commit needs a quorum of disks", details);
  }

  #checkNothingIsForgotten(server: Server, history: History, write: LogWrite, hard: HardState): void {
    const { log, snapshotIndex } = server.storage;
    const before = server.storage.hard!;
    const revotes = hard.term === before.term && (before.votedFor ?? hard.votedFor) !== hard.votedFor;
    if (hard.term < before.term || revotes) {
      this.#world.violate("one vote per term", `${server.name} takes back its term or vote of term ${before.term}`);
    }
    const firstDropped = write.clear ? 0 : write.truncateFrom;
    if (firstDropped === undefined || server.harmed) return;
    // A leader from before the commit may still have a follower replace an entry, if the quorum did without it.
    const isCommitted = ({ index, term }: Entry): boolean => {
      const committed = history.committedAt(index);
      return committed?.entry.term === term && committed.byTerm <= before.term;
    };
    // The leader may be counting on these to commit them.
    const leaderTerms = hard.term === before.term && !write.clear ? history.reigns.get(hard.term)?.terms : undefined;
    const lost = log.entries
      .filter(({ index }) => index >= firstDropped && index > snapshotIndex)
      .filter((entry) => isCommitted(entry) || leaderTerms?.[entry.index] === entry.term)
      .filter(({ index, term }) => !write.entries.some((kept) => kept.index === index && kept.term === term));
    if (lost.length > 0)
      this.#world.violate("no committed entry lost", `${server.name} drops ${describeEntries(lost)}`);
  }

  /** An entry shows for the first time, on its maker's disk or in its message. */
  #noteEntry(server: Server, history: History, entry: Entry): void {
    const atMs = (history.written(entry).atMs = this.#world.nowMs);
    if (entry.kind === EntryKind.Proposals) return;
    // A leader with no follower in reach sends nothing, and shows itself only here.
    const status = server.run?.raft?.status();
    const leads = status?.role === "leader" && status.term === entry.term;
    const reign = leads ? this.#noteLeader(history, server, entry.term) : undefined;
    const membership = membershipIn(entry);
    if (!membership || history.sourceOf(entry) !== history || entry.index <= history.inheritedIndex) return;
    const before = history.memberships.findLast((change) => change.entry.term === entry.term);
    if (reign) this.#checkChange(server, history, reign, entry, membership, before?.entry);
    history.memberships.push({ entry, membership, atMs });
    this.#notePair(server, membership);
    if (entry.kind === EntryKind.Membership) this.#world.reach("membership change written", server.id);
    // A second founding takes the first one's entry along, which shows later, when it is sent.
    if (entry.kind === EntryKind.Founding && history.memberships.length === 1) this.#noteFounding(history, membership);
    if (this.#cluster.clocksAreWrong || server.runsLastRelease) return;
    const madeAtMs = entry.timeMs - WALL_EPOCH_MS;
    if (entry.kind === EntryKind.Founding) checkFounding(this.#cluster, server, membership.members, madeAtMs);
    const previous = history.memberships.at(-2)?.membership;
    if (entry.kind === EntryKind.Recovery || previous?.forming === Forming.Recovery) {
      checkRecovery(this.#cluster, server, history, madeAtMs);
    }
  }

  /** Two changes that are undecided at once can have quorums without a common member. */
  #checkChange(leader: Server, history: History, reign: Reign, entry: Entry, next: Membership, before?: Entry): void {
    const current = history.membership;
    const isForming = history.memberships.every(({ membership }) => membership.forming !== Forming.No);
    if (!current || isForming || leader.runsLastRelease) return;
    // A survivor that restarts without the entry that ended its recovery makes another, whatever was committed before it.
    const endsAgain = current.forming !== Forming.No && before === undefined;
    const endsForming = endsAgain || history.committed.length < history.memberships[0].entry.index;
    const { commitIndex } = leader.run!.raft!.status();
    const hasCommitted =
      (reign.terms[commitIndex] ?? leader.storage.log.entryAt(commitIndex)?.term ?? entry.term) === entry.term;
    if (!endsForming && (!hasCommitted || (before?.index ?? 0) > commitIndex)) {
      this.#world.violate("one change at a time", `${leader.name} makes ${describeEntry(entry)} too early`);
    }
    const previous = (before && membershipIn(before)) ?? current;
    const seatsOnlyIn = (left: Membership, right: Membership): number =>
      left.seats.filter(({ id, folder }) => seatOf(right, id) !== folder).length;
    if (!endsForming && seatsOnlyIn(previous, next) + seatsOnlyIn(next, previous) > 1) {
      this.#world.violate("one change at a time", `${leader.name} changes two seats in ${describeEntry(entry)}`);
    }
    const isRaise = next.version > current.version && !history.parent;
    const laggard = next.members.find(({ id }) => id !== leader.id && !reign.upgraded.has(id));
    const wasRaised = history.memberships.some(({ membership }) => membership.version === next.version);
    if (!isRaise || wasRaised) return;
    this.#world.reach("cluster version raised", leader.id);
    if (laggard) this.#world.violate("version", `${leader.name} raises the version without s${laggard.id}`);
  }

  #noteFounding(history: History, { members }: Membership): void {
    const cluster = this.#cluster;
    const earlier = this.histories.all.filter((other) => other !== history);
    const isNewcomer = (id: ServerId): boolean => !earlier.some((other) => cluster.isSeated(cluster.server(id), other));
    history.isFoundedByNewcomers = hasQuorum(members, isNewcomer);
  }

  /** In a pair, the last release counts a server that has lost its data. */
  #notePair(leader: Server, membership: Membership | undefined): void {
    if (!leader.runsLastRelease || membership?.seats.length !== 2) return;
    const servers = membership.seats.map(({ id }) => this.#cluster.server(id));
    this.excuses.note("pair under the last release", () => servers.some((server) => server.hasLostData));
  }

  #noteLeader(history: History, server: Server, term: number): Reign {
    const known = history.reigns.get(term);
    if (known && known.run !== server.run) {
      this.#world.violate("one leader per term", `${server.name} leads term ${term}, as s${known.leaderId} did`);
    }
    if (known) return known;
    const reign = {
      leaderId: server.id,
      run: server.run,
      isOfLastRelease: server.runsLastRelease,
      terms: [],
      weaklyAdmitted: new Set<ServerId>(),
      upgraded: new Set<ServerId>(),
    };
    history.reigns.set(term, reign);
    this.#world.reach("leader elected", server.id);
    const { membership } = server.storage;
    this.#notePair(server, membership);
    const votes = history.votes.get(`${term} ${server.id}`);
    const isFounding = server.runsLastRelease && history.committed.length === 0;
    if (membership?.forming === Forming.No && !isFounding && !isQuorum(membership, (seat) => !!votes?.has(seat))) {
      this.#world.violate("elected by a quorum of seats", `${server.name} leads term ${term} without one`);
    }
    const last = history.committed.findLast(({ byTerm }) => byTerm < term)?.entry;
    if (last && !server.storage.holds(last)) {
      this.#world.violate(
        "no committed entry lost",
        `${server.name} leads term ${term} without ${describeEntry(last)}`,
      );
    }
    return reign;
  }

  #beginHistory(server: Server, hard: HardState, write: LogWrite): History {
    const { origin } = hard.history;
    const isFirst = write.entries.some(({ kind }) => kind === EntryKind.Founding || kind === EntryKind.Recovery);
    if (origin && !isFirst) this.#world.violate("joins only its own", `${server.name} joins a stranger's cluster`);
    return this.histories.begin(server, hard, write);
  }
}
