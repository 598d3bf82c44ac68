/** One real core with the least driver that can run it. Every choice that the real driver makes by the clock is an event. */
import { TooNewError } from "../../raft/codec/binary.js";
import { envelopeFormat } from "../../raft/codec/envelope.js";
import { hardStateFormat, snapshotHeaderFormat } from "../../raft/codec/stored.js";
import { Core } from "../../raft/core/core.js";
import { sameHistory } from "../../raft/core/history.js";
import type { DiskWork, Input, Parcel } from "../../raft/core/io.js";
import { type Envelope, type Message, type SnapshotChunk, STRANGERS_QUESTION } from "../../raft/core/messages.js";
import type { CoreSettings } from "../../raft/core/node.js";
import type { LogWrite } from "../../raft/ports.js";
import { type Entry, EntryKind, type Member, type ServerId } from "../../raft/types.js";
import { afterWrite, type Disk, entriesOn, load, type Snapshot } from "./disk.js";
import { describeEntry, listOf, nameOf, UNKNOWN_KIND, writeIn } from "./names.js";
import { copy, freeze } from "./object-graph.js";
import { Violation } from "./violation.js";

export type Event = { readonly at: ServerId } & (
  | { readonly kind: "envelope"; readonly from: ServerId; readonly hex: string; readonly onlyGreets: boolean }
  | { readonly kind: "input"; readonly input: Input }
  | { readonly kind: "synced" | "installed" | "snapshot" | "propose" }
  | { readonly kind: "recover"; readonly list: string | undefined }
);

/** All run today's core. `last` says that it speaks only version 1, and `next` sends its writes as a new kind of entry. */
export type Release = "last" | "this" | "next";

/** What outlasts a process. */
export interface Machine {
  readonly id: ServerId;
  readonly file: readonly Member[];
  readonly release: Release;
  readonly disk: Disk;
  readonly starts: number;
  readonly draws: number;
}

const SETTINGS: CoreSettings = freeze({
  silenceTicks: 2,
  expiryTicks: 2,
  transferTicks: 2,
  versionTicks: 2,
  staleLogGap: 100,
  freshLogGap: 100,
  // One entry to a message, and one message to an envelope if it has entries, so that a follower can get half of a log.
  maxAppendBytes: 1,
  startAsFollower: false,
  followConfiguredMembers: true,
});
const NO_BYTES = Buffer.alloc(0);
/** The ids that server 2 draws are 2001, 2002 and so on, whatever the other servers do. */
const IDS_PER_SERVER = 1000;

/** The turn that is running. A core's functions cannot be copied with it, so they look here. */
let turn: { readonly server: Server; readonly nowMs: number; readonly events: Event[] };

export class Server implements Machine {
  readonly id: ServerId;
  readonly release: Release;
  readonly starts: number;
  file: readonly Member[];
  disk: Disk;
  draws: number;
  core!: Core;
  applied: readonly string[] = [];
  hasTarget = false;
  hasStopped = false;
  /** The object that the core's own callbacks are bound to. Each copy's fields move into it for a turn. */
  private home!: () => Core;
  private writing: LogWrite | undefined = undefined;
  private incoming: { readonly snapshot: Snapshot; readonly run: number } | undefined = undefined;
  /** The leader's records of followers that have been sent a snapshot. */
  private suppliedLinks: number[] = [];
  /** The runs of the servers that wait for this leader to show a quorum. Such a read's id is minus the server's. */
  private askers = new Map<ServerId, number>();

  private constructor({ id, file, release, disk, starts, draws }: Machine) {
    this.id = id;
    this.file = file;
    this.release = release;
    this.disk = disk;
    this.starts = starts + 1;
    this.draws = draws;
  }

  static async start(machine: Machine): Promise<Server> {
    const server = new Server(machine);
    const { id, file: members } = machine;
    const { loaded, disk } = await load(machine.disk, id, members, () => server.drawId());
    turn = { server, nowMs: 0, events: [] };
    const options = { id, members, settings: SETTINGS, wallMs: () => turn.nowMs, drawId: () => turn.server.drawId() };
    const core = new Core(options, loaded);
    server.home = () => core;
    server.core = copy(core);
    server.disk = disk;
    server.applied = disk.snapshot?.state ?? [];
    return server;
  }

  /** Leaves this server as it is. Returns the one that it becomes, and the events that it sets off. */
  after(event: Event, nowMs: number): { server: Server; events: Event[] } {
    if (this.hasStopped) return { server: this, events: [] };
    const server = copy<Server>(this);
    turn = { server, nowMs, events: [] };
    server.core = Object.assign(this.home(), server.core);
    try {
      server.handle(event);
      server.flush();
    } catch (error) {
      if (error instanceof TooNewError) return { server: this.stopped(), events: [] };
      throw error;
    }
    server.core = Object.assign(Object.create(Core.prototype) as Core, server.core);
    return { server, events: turn.events };
  }

  stopped(): Server {
    return Object.assign(copy<Server>(this), { hasStopped: true });
  }

  /** The log in memory from index 1, with the applied entries standing in for what is trimmed. */
  get log(): string[] {
    const { appliedIndex, lastIndex } = this.core.node.log;
    const log = this.applied.slice(0, appliedIndex);
    for (let index = appliedIndex + 1; index <= lastIndex; index++) log.push(describeEntry(this.entryAt(index)));
    return log;
  }

  private drawId(): number {
    return this.id * IDS_PER_SERVER + ++this.draws;
  }

  private entryAt(index: number): Entry {
    const entry = this.core.node.log.cache.get(index) ?? this.disk.entries.find((entry) => entry.index === index);
    if (!entry) throw new Violation("no committed entry lost", `${nameOf(this.id)} has no entry ${index}`);
    return freeze(entry);
  }

  private handle(event: Event): void {
    const { core } = this;
    switch (event.kind) {
      case "envelope":
        return this.receive(event.from, freeze(envelopeFormat.decode(Buffer.from(event.hex, "hex"))));
      case "input":
        this.hasTarget ||= event.input.kind === "target";
        return core.step(event.input);
      case "propose":
        return core.step({ kind: "propose", payload: Buffer.from(`${core.node.hard.history.branch}`), requests: 1 });
      case "synced":
        return this.endWrite();
      case "snapshot":
        return this.takeSnapshot();
      case "installed":
        return this.install();
      case "recover":
        if (this.incoming) return;
        if (event.list) core.step({ kind: "configured", members: (this.file = listOf(event.list)) });
        // The worst case: no answer to the roll call comes in time.
        core.step({ kind: "rollCall", afresh: true });
        return core.step({ kind: "recover" });
    }
  }

  private receive(from: ServerId, { sender, messages }: Envelope): void {
    const { core } = this;
    const claimsListedAddress = this.file.some(({ id }) => id === from);
    for (const message of messages) {
      // The worst case again: a server that is loyal to its leader only refuses more.
      if (message.kind === "voteRequest") core.step({ kind: "leaderSilent" });
      core.step({ kind: "message", from, sender, message, claimsListedAddress });
      if (!sameHistory(core.node.hard.history, sender.history)) continue;
      if (message.kind === "snapshotChunk") this.receiveSnapshot(from, message);
      if (message.kind === "confirm" && core.leader?.hasApplied && !this.askers.has(from)) {
        this.askers.set(from, message.run);
        core.step({ kind: "read", id: -from });
      }
    }
  }

  private flush(): void {
    const { core } = this;
    const { node } = core;
    for (let isDue = true; isDue;) {
      const { sender, parcels, write, applicableIndex, reads, backlog } = core.drain();
      for (const parcel of parcels) this.send({ sender, ...parcel });
      if (write) this.beginWrite(write);
      for (const { id, index } of reads) this.answerRead(id, index);
      for (const request of backlog) {
        core.step({ kind: "backlogRead", request, entries: [this.entryAt(request.firstIndex)] });
      }
      isDue = this.supplySnapshots() || reads.length + backlog.length > 0 || node.log.appliedIndex < applicableIndex;
      for (let index = node.log.appliedIndex + 1; index <= applicableIndex; index++) {
        const entry = this.entryAt(index);
        if (entry.kind === UNKNOWN_KIND) throw new Violation("no entry skipped", `${nameOf(this.id)} passes ${index}`);
        this.applied = freeze([...this.applied.slice(0, index - 1), describeEntry(entry)]);
        core.step({ kind: "applied", index });
      }
    }
    if (!core.leader) [this.suppliedLinks, this.askers] = [[], new Map()];
    freeze(node.hard);
    freeze(node.membership);
  }

  private send({ to, sender, messages }: Parcel & Pick<Envelope, "sender">): void {
    for (const message of messages) this.checkPromise(to, message);
    const hasEntries = messages.some((message) => message.kind === "append" && message.entries.length > 0);
    for (const group of hasEntries ? messages.map((message) => [message]) : [messages]) {
      const bytes = envelopeFormat.encode({ sender, messages: group.map((message) => this.inOwnRelease(message)) });
      const onlyGreets = group.every(({ kind }) => kind === "hello");
      turn.events.push({ kind: "envelope", at: to, from: this.id, hex: bytes.toString("hex"), onlyGreets });
    }
  }

  private inOwnRelease(message: Message): Message {
    if (this.release === "last" && message.kind === "appendReply") return { ...message, newestVersion: 1 };
    if (this.release !== "next" || message.kind !== "append") return message;
    const renew = (entry: Entry): Entry =>
      entry.kind === EntryKind.Proposals ? { ...entry, kind: UNKNOWN_KIND } : entry;
    return { ...message, entries: message.entries.map(renew) };
  }

  private checkPromise(to: ServerId, message: Message): void {
    const broken = (what: string): Violation =>
      new Violation("promise only what is synced", `${nameOf(this.id)} sends ${what} that its disk lacks`);
    if (message.kind === "voteReply" && message.granted && !message.preVote) {
      const stored = this.disk.hardState && hardStateFormat.decode(this.disk.hardState);
      if (stored?.term !== message.term || stored.votedFor !== to) throw broken("a vote");
    } else if (message.kind === "appendReply" && message.syncedIndex > 0) {
      const at = message.syncedIndex - 1;
      if (entriesOn(this.disk)[at] !== this.log[at]) throw broken(`an acknowledgement of entry ${at + 1}`);
    }
  }

  private beginWrite({ write, dropsState, keepsCopy }: DiskWork): void {
    if (dropsState && !keepsCopy && entriesOn(this.disk).some(writeIn)) {
      throw new Violation("dropped data is set aside", `${nameOf(this.id)} keeps no copy`);
    }
    if (dropsState) [this.disk, this.applied] = [freeze({ ...this.disk, snapshot: undefined }), []];
    this.writing = freeze(write);
    turn.events.push({ kind: "synced", at: this.id });
  }

  private endWrite(): void {
    const { hardState, entries } = (this.disk = afterWrite(this.disk, this.writing!));
    if ((entries.at(-1)?.term ?? 0) > (hardState ? hardStateFormat.decode(hardState).term : 0)) {
      throw new Violation("term before entries", `${nameOf(this.id)} stores an entry of a later term than its own`);
    }
    this.writing = undefined;
    this.core.step({ kind: "persisted" });
  }

  /** A client's read has for its id the index of the last write that was committed when it was asked. */
  private answerRead(id: number, index: number): void {
    if (index < id) throw new Violation("fresh reads", `${nameOf(this.id)} reads at ${index}, before write ${id}`);
    if (id >= 0) return;
    const [to, run] = [-id, this.askers.get(-id)!];
    this.askers.delete(to);
    const message = { kind: "confirmReply", run, id: STRANGERS_QUESTION, index, answer: NO_BYTES } as const;
    this.core.step({ kind: "send", to, lane: "control", message });
  }

  /** Also trims all that the real driver ever would. */
  private takeSnapshot(): void {
    const { log, hard, durable } = this.core.node;
    const { appliedIndex: index } = log;
    if (durable.synced !== hard || index <= (this.disk.snapshot?.state.length ?? 0)) return;
    const [term, membership] = [log.outline.termAt(index)!, log.memberships.at(index)];
    const header = snapshotHeaderFormat.encode({
      index,
      term,
      history: hard.history,
      membership,
      latestTimeMs: log.outline.latestTimeMs,
    });
    const trimmed = Math.max(log.outline.baseIndex, Math.min(index, log.syncedIndex - 1));
    const entries = this.disk.entries.filter((entry) => entry.index > trimmed);
    this.disk = freeze({ ...this.disk, entries, snapshot: { header, state: this.applied } });
    this.core.step({ kind: "trimmed", index: trimmed });
  }

  private supplySnapshots(): boolean {
    const { core, disk, suppliedLinks } = this;
    const peers = [...(core.leader?.replication.peers.values() ?? [])];
    const peer = peers.find(({ mode, link }) => mode === "snapshot" && !suppliedLinks.includes(link));
    if (!peer || !disk.snapshot) return false;
    suppliedLinks.push(peer.link);
    const { header, state } = disk.snapshot;
    const data = Buffer.from(JSON.stringify([header.toString("hex"), state]));
    const chunk = { term: core.node.hard.term, transfer: 1, index: state.length, totalBytes: data.length, offset: 0 };
    core.step({ kind: "send", to: peer.member.id, lane: "bulk", message: { kind: "snapshotChunk", ...chunk, data } });
    return true;
  }

  private receiveSnapshot(from: ServerId, { term, index, data }: SnapshotChunk): void {
    const { node, follower } = this.core;
    const isWanted = follower?.leaderId === from && term === node.hard.term && index > node.log.commitIndex;
    if (!isWanted || this.incoming || !node.durable.historyIsSynced) return;
    const [header, state] = JSON.parse(data.toString()) as [string, string[]];
    this.incoming = freeze({ snapshot: { header: Buffer.from(header, "hex"), state }, run: node.run });
    turn.events.push({ kind: "installed", at: this.id });
  }

  private install(): void {
    const { core } = this;
    const { snapshot, run } = this.incoming!;
    this.incoming = undefined;
    if (run !== core.node.run || snapshot.state.length <= core.node.log.appliedIndex || core.leader) return;
    this.disk = freeze({ ...this.disk, snapshot });
    this.applied = snapshot.state;
    core.step({ kind: "snapshotInstalled", header: freeze(snapshotHeaderFormat.decode(snapshot.header)) });
  }
}
