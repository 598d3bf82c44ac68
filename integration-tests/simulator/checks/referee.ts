import type { State } from "../../../keeper/state/contract.js";
import { envelopeFormat } from "../../../raft/codec/envelope.js";
import type { History as HistoryId } from "../../../raft/core/history.js";
import { Forming, majorityOf, type Membership } from "../../../raft/core/membership.js";
import type { Append } from "../../../raft/core/messages.js";
import { type HardState, membershipIn } from "../../../raft/offline.js";
import type { LogWrite } from "../../../raft/ports.js";
import { type Entry, EntryKind, type ServerId } from "../../../raft/types.js";
import type { Server } from "../cluster/server.js";
import { describeEntries, describeEntry, describeFields } from "../describe.js";
import type { World } from "../world/world.js";
import { History, type Reign, sameEntry } from "./history.js";
import { checkPromise } from "./promises.js";
import { ReadIndexCheck } from "./read-index.js";
import { Register, Witness } from "./witness.js";

/**
 * Raft's safety properties. It sees every write that reaches a disk, every message and every entry that is applied,
 * so each property is checked in the step that could break it.
 */
export class Referee {
  readonly register = new Register();
  /** The latest epoch of the cluster that has data. */
  current: History | undefined;
  /** Once a disk has been tampered with, servers have reason to log errors. */
  expectsErrors = false;
  readonly #world: World;
  readonly #readIndexes: ReadIndexCheck;
  readonly #histories: History[] = [];

  constructor(world: World) {
    this.#world = world;
    this.#readIndexes = new ReadIndexCheck(world);
  }

  /** The history that a server's disk belongs to. */
  historyOn({ storage: { hard } }: Server): History | undefined {
    return hard && this.#findHistory(hard.history);
  }

  onErrorLogged(server: Server, message: string): void {
    if (this.expectsErrors || this.#isLeftBehind(server)) return;
    this.#world.violate("no unexplained error", `${server.name} logged: ${message}`);
  }

  onSend(server: Server, to: ServerId, bytes: Buffer): void {
    const { sender, messages } = envelopeFormat.decode(bytes);
    for (const message of messages) {
      if (message.kind === "append") {
        this.#onAppend(server, this.#historyOf(sender.history), message);
      } else if (message.kind === "voteRequest" || message.kind === "voteReply" || message.kind === "appendReply") {
        checkPromise(this.#world, this.#findHistory(sender.history), server, to, message);
      }
      if (message.kind === "appendReply") this.#readIndexes.onAppendReply(server.id, to);
      else if (message.kind === "confirm") this.#readIndexes.onQuestion(message);
      else if (message.kind === "confirmReply") this.#readIndexes.onAnswer(server, message);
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
    if (this.#findHistory(hard.history) === undefined) this.#beginHistory(server, hard.history, write);
    const history = this.#historyOf(hard.history);
    const seat = `${server.id}:${hard.folder}`;
    if (truncateFrom !== undefined) world.reach("log truncated", server.id);
    if (storage.hard && history.isOf(storage.hard.history) && storage.hard.folder === hard.folder) {
      this.#checkNothingIsForgotten(server, history, write, hard);
    } else if (!clear) {
      // A founder or a survivor takes its log with it into the new history.
      for (const entry of storage.log.entries) history.written(entry).holders.add(seat);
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
      if (written.holders.size === 0) this.#noteNewEntry(server, history, entry);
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
    const history = this.historyOn(server)!;
    const known = history.committedAt(entry.index)?.entry;
    world.trace?.(server.name, `applies ${describeEntry(entry)}`);
    if (entry.index !== appliedIndex + 1) {
      world.violate("equal states", `${server.name} applies ${describeEntry(entry)} to the state of ${appliedIndex}`);
    }
    if (known && !sameEntry(known, entry)) {
      const details = `${server.name} applies ${describeEntry(entry)} in the place of ${describeEntry(known)}`;
      world.violate("no committed entry lost", details);
    }
    if (!holds(server, entry)) world.reach("entry applied before this server's sync", server.id);
    if (known) return undefined;
    this.#checkQuorumHolds(history, entry);
    history.witness.index = entry.index;
    return history.witness;
  }

  afterApply(server: Server, entry: Entry, { digest, zxid }: State): void {
    const history = this.historyOn(server)!;
    if (history.committedAt(entry.index)) return this.#checkState(server, history, entry.index, digest);
    const membership = membershipIn(entry) ?? history.committed.at(-1)?.membership;
    history.committed.push({ entry, byTerm: server.run!.raft!.status().term, digest, zxid, membership });
    this.#world.reach("entry committed");
    if (entry.kind === EntryKind.Membership) this.#world.reach("membership change committed", server.id);
    if (entry.kind !== EntryKind.Proposals) return;
    this.current ??= history;
    if (this.current.id.cluster !== history.id.cluster) {
      this.#world.violate("one cluster", `${server.name} serves a second cluster`);
    }
  }

  onRestored(server: Server, { digest }: State): void {
    const { index, term, history: id, membership } = server.storage.loadedHeader!;
    const history = this.#historyOf(id);
    const committed = history.committedAt(index);
    this.#world.reach(server.run?.raft ? "snapshot installed" : "start from a snapshot", server.id);
    this.#checkState(server, history, index, digest);
    if (committed?.entry.term !== term || JSON.stringify(committed.membership) !== JSON.stringify(membership)) {
      this.#world.violate("equal states", `${server.name}'s snapshot of index ${index} has the wrong term or members`);
    }
  }

  #onAppend(leader: Server, history: History, { term, prevIndex, prevTerm, entries }: Append): void {
    const { terms } = this.#noteLeader(history, leader, term);
    terms[prevIndex] = prevTerm;
    for (const entry of entries) terms[entry.index] = entry.term;
    for (const entry of entries) {
      const membership = membershipIn(entry);
      if (membership) history.memberships.push({ index: entry.index, membership });
    }
  }

  #checkState(server: Server, history: History, index: number, digest: number): void {
    if (history.committedAt(index)?.digest === digest) return;
    this.#world.violate("equal states", `${server.name}'s state at index ${index} is unlike that of the others`);
  }

  /** The leader counted by the last committed members, or by some that came after them in its log. */
  #checkQuorumHolds(history: History, entry: Entry): void {
    const { holders } = history.written(entry);
    const isQuorum = (membership: Membership | undefined): boolean =>
      membership?.forming === Forming.No &&
      membership.seats.filter(({ id, folder }) => holders.has(`${id}:${folder}`)).length >=
        majorityOf(membership.members);
    if (isQuorum(history.committed.at(-1)?.membership)) return;
    if (history.memberships.some(({ index, membership }) => index >= entry.index && isQuorum(membership))) return;
    const details = `${describeEntry(entry)} is applied, but only server ${[...holders].join(", ")} has synced it`;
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
    if (firstDropped === undefined || server.harmed || this.#isLeftBehind(server)) return;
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

  #noteNewEntry(server: Server, history: History, entry: Entry): void {
    const membership = membershipIn(entry);
    if (membership) history.memberships.push({ index: entry.index, membership });
    if (entry.kind === EntryKind.Membership) this.#world.reach("membership change written", server.id);
    // A leader with no follower in reach sends nothing, and shows itself only here.
    const status = entry.kind === EntryKind.Proposals ? undefined : server.run?.raft?.status();
    if (status?.role === "leader" && status.term === entry.term) this.#noteLeader(history, server, entry.term);
  }

  #noteLeader(history: History, server: Server, term: number): Reign {
    const known = history.reigns.get(term);
    if (known && known.run !== server.run) {
      this.#world.violate("one leader per term", `${server.name} leads term ${term}, as s${known.leaderId} did`);
    }
    if (known) return known;
    const reign = { leaderId: server.id, run: server.run, terms: [] };
    history.reigns.set(term, reign);
    this.#world.reach("leader elected", server.id);
    const last = history.committed.findLast(({ byTerm }) => byTerm < term)?.entry;
    if (last && !holds(server, last)) {
      this.#world.violate(
        "no committed entry lost",
        `${server.name} leads term ${term} without ${describeEntry(last)}`,
      );
    }
    return reign;
  }

  /** The new history inherits exactly what its first server holds. */
  #beginHistory(first: Server, id: HistoryId, { entries, clear }: LogWrite): void {
    const parentBranch = id.origin?.ancestors.at(-1);
    const parent = this.#histories.find((known) => known.id.branch === parentBranch) ?? this.historyOn(first);
    // It may have applied entries that reach its disk only with this write.
    const keeps = (entry: Entry): boolean =>
      (!clear && holds(first, entry)) || entries.some((own) => own.index === entry.index && sameEntry(own, entry));
    const before = parent?.committed ?? [];
    const index = before.findLast(({ entry }) => keeps(entry))?.entry.index ?? 0;
    const inherited = before.slice(0, index).map((committed) => ({ ...committed, byTerm: 0 }));
    const history = new History(id, parent?.witness.upTo(index) ?? new Witness(this.#world, this.register), inherited);
    this.#histories.push(history);
    if (parentBranch === undefined) return;
    if (index < before.length) this.#world.reach("force recovery gave up entries");
    this.#world.reach("force recovery begun", first.id);
    this.current = history;
  }

  /** Its data is from before a force recovery. It gives that up in steps, and a crash between them looks like a loss. */
  #isLeftBehind({ storage: { hard } }: Server): boolean {
    return hard !== undefined && hard.history.epoch < (this.current?.id.epoch ?? 0);
  }

  #findHistory(id: HistoryId): History | undefined {
    return this.#histories.findLast((history) => history.isOf(id));
  }

  #historyOf(id: HistoryId): History {
    const known = this.#findHistory(id);
    if (known) return known;
    const history = new History(id, new Witness(this.#world, this.register), []);
    this.#histories.push(history);
    return history;
  }
}

function holds({ storage }: Server, { index, term }: Entry): boolean {
  return index <= storage.snapshotIndex || storage.log.entryAt(index)?.term === term;
}
