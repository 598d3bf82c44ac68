import { membershipEntryFormat } from "../codec/stored.js";
import { type EntryKind, type Member, type ServerId } from "../types.js";
import { Durable, type HardState } from "./hard-state.js";
import type { Position } from "./history.js";
import { invariant } from "./invariant.js";
import { Log, type StoredEntries } from "./log.js";
import { findMember, type Membership, seatOf } from "./membership.js";
import { Outbox } from "./outbox.js";

/** The core has no timer. It counts a leader's ticks, which come a heartbeat interval apart. */
export interface CoreSettings {
  /** A follower that has been silent for this many ticks is not responding. */
  readonly silenceTicks: number;
  /** A leader whose quorum has been silent for this many resigns. */
  readonly expiryTicks: number;
  readonly transferTicks: number;
  /** How long all members must have spoken a newer cluster version before it is taken up. */
  readonly versionTicks: number;
  readonly staleLogGap: number;
  readonly freshLogGap: number;
  readonly maxAppendBytes: number;
  readonly startAsFollower: boolean;
  readonly followConfiguredMembers: boolean;
}

export interface CoreOptions {
  readonly id: ServerId;
  /** The config file's list. */
  readonly members: readonly Member[];
  readonly settings: CoreSettings;
  /** For the time on entries and histories. */
  wallMs(): number;
  /** Unguessable, never repeated, and above `OTHER_FOLDER`. */
  drawId(): number;
}

export interface Stored extends StoredEntries {
  readonly hard: HardState;
}

/** What the parts of the core share, whatever the server's role. */
export class Node {
  readonly id: ServerId;
  readonly settings: CoreSettings;
  readonly wallMs: () => number;
  readonly drawId: () => number;
  readonly durable: Durable;
  readonly log: Log;
  readonly connected = new Set<ServerId>();
  out = new Outbox();
  /** Drawn at each start and each change of history, so that nothing said to an earlier run counts for this one. */
  run: number;
  configured: readonly Member[];
  target: readonly Member[] | undefined;
  leaderId: ServerId | undefined;
  /** The leader had a quorum when it last said so. */
  leaderServes = false;
  /** When that was last so in this run, by the wall clock. An idle cluster makes no entry that would show it. */
  servedAtMs = 0;
  retired = false;

  constructor(options: CoreOptions, stored: Stored) {
    this.id = options.id;
    this.settings = options.settings;
    this.wallMs = options.wallMs;
    this.drawId = options.drawId;
    this.configured = options.members;
    this.durable = new Durable(stored.hard);
    this.log = new Log(stored);
    this.run = this.drawId();
  }

  get hard(): HardState {
    return this.durable.current;
  }

  /** The latest in the log, committed or not. */
  get membership(): Membership | undefined {
    return this.log.memberships.latest;
  }

  /** The file's list stands in until the log has one. */
  get members(): readonly Member[] {
    return this.membership?.members ?? this.configured;
  }

  /** In touch with a leader that has a quorum. */
  get serving(): boolean {
    return this.leaderId !== undefined && this.leaderServes;
  }

  get position(): Position {
    // A snapshot of format 1 does not say how old it is. A voter that has nothing else may hold writes of any age.
    const { latestTimeMs, baseIndex, lastIndex } = this.log.outline;
    const isOfUnknownAge = latestTimeMs === 0 && baseIndex === lastIndex && this.isSeatedIn(this.membership);
    return { ...this.hard, serving: this.serving, aliveAtMs: isOfUnknownAge ? Infinity : this.aliveAtMs };
  }

  get aliveAtMs(): number {
    return Math.max(this.log.outline.latestTimeMs, this.servedAtMs);
  }

  noteServing(): void {
    const nowMs = Math.floor(this.wallMs());
    if (nowMs > this.aliveAtMs) this.servedAtMs = nowMs;
  }

  isSeatedIn(membership: Membership | undefined): boolean {
    return seatOf(membership, this.id) === this.hard.folder;
  }

  isListed(id: ServerId): boolean {
    return (findMember(this.members, id) ?? findMember(this.configured, id)) !== undefined;
  }

  /** Appends an entry of this server's own making, and returns its index. */
  append(kind: EntryKind, payload: Buffer, requests = 1): number {
    const { term, votedFor } = this.hard;
    invariant(votedFor === this.id, "only the server that stood in a term makes its entries");
    const index = this.log.lastIndex + 1;
    this.log.append({ index, term, kind, timeMs: Math.max(0, Math.floor(this.wallMs())), requests, payload });
    return index;
  }

  appendMembership(kind: EntryKind, membership: Membership): number {
    return this.append(kind, membershipEntryFormat.encode({ history: this.hard.history, membership }));
  }
}
