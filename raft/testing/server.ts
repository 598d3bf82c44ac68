import { createHash } from "node:crypto";
import { membershipIn, seatOf } from "../offline.js";
import type { Runtime } from "../ports.js";
import { startRaft } from "../start.js";
import { type Application, EntryKind, type Member, type Raft, type RaftSettings } from "../types.js";
import { MemoryLog, MemorySnapshots } from "./disk.js";
import { idOf, nameOf } from "./names.js";
import type { Network } from "./network.js";
import type { Timeline } from "./timeline.js";

const SETTINGS: RaftSettings = {
  heartbeatIntervalMs: 100,
  electionTimeoutMinMs: 500,
  electionTimeoutMaxMs: 1000,
  leadershipExpiryMs: 0,
  startAsFollower: false,
  snapshotDistance: undefined,
  snapshotsToKeep: 2,
  snapshotOnExit: false,
  reservedLogItems: 0,
  trimStepItems: 1000,
  staleLogGap: 100,
  freshLogGap: 10,
  maxAppendBytes: 1 << 20,
  followConfiguredMembers: true,
  versionDelayMs: 60_000,
};

/** The production Raft on a disk in memory. Its application is a list of words. */
export class Server {
  readonly name: string;
  readonly lines: string[] = [];
  host: string;
  config: readonly Member[];
  settings = SETTINGS;
  log = new MemoryLog();
  snapshots = new MemorySnapshots();
  applied: string[] = [];
  /** While set, the application finishes no proposal, and each turn takes a millisecond. */
  leavesEntriesUnfinished = false;
  fatal: Error | undefined;
  readonly #timeline: Timeline;
  readonly #network: Network;
  #raft: Raft | undefined;
  #crashes = 0;
  #draws = 0;

  constructor(name: string, config: readonly Member[], timeline: Timeline, network: Network) {
    this.name = this.host = name;
    this.config = config;
    this.#timeline = timeline;
    this.#network = network;
  }

  get isRunning(): boolean {
    return this.#raft !== undefined;
  }

  get raft(): Raft {
    if (!this.#raft) throw new Error(`${this.name} is not running`);
    return this.#raft;
  }

  get status() {
    return this.raft.status();
  }

  get leads(): boolean {
    return this.isRunning && this.status.role === "leader";
  }

  /** Whether its folder holds its seat, by the last membership on its own disk. */
  get isSeated(): boolean {
    const membership = this.log.entries.map(membershipIn).findLast(Boolean);
    return seatOf(membership, idOf(this.name)) === this.log.hard.folder;
  }

  /** Such as "a b c (d)", with the learners in brackets. */
  get members(): string {
    const sorted = this.status.members.toSorted((left, right) => left.id - right.id);
    return sorted.map(({ id, voter }) => (voter ? nameOf(id) : `(${nameOf(id)})`)).join(" ");
  }

  async start({ forceRecovery = false } = {}): Promise<void> {
    const note = (line: string) => void this.lines.push(line);
    const ignore = () => {};
    this.applied = [];
    this.fatal = undefined;
    this.#raft = await startRaft({
      id: idOf(this.name),
      members: this.config,
      settings: this.settings,
      application: this.#application(),
      runtime: this.#runtime(),
      logger: { debug: note, info: note, warn: note, error: note },
      metrics: { onSync: ignore, onCommit: ignore, onElection: ignore, onSnapshot: ignore },
      log: this.log,
      snapshots: this.snapshots,
      transport: this.#network.transportFor(this.name, this.host),
      forceRecovery,
    });
  }

  /** Writes that are being held are lost. */
  crash(): this {
    this.#crashes++;
    this.#raft = undefined;
    this.log.gate.abandon();
    this.snapshots.gate.abandon();
    this.#network.unplug(this.name);
    return this;
  }

  wipe(): this {
    this.crash();
    this.log = new MemoryLog();
    this.snapshots = new MemorySnapshots();
    return this;
  }

  /** The folders as they are now, for `restore`. */
  copyFolders() {
    const { entries, hardState, owner } = this.log;
    return { log: { entries, hardState, owner }, files: new Map(this.snapshots.files) };
  }

  /** Stops the server, and puts these folders in the place of its own. */
  restore({ log, files }: ReturnType<Server["copyFolders"]>): this {
    Object.assign(this.wipe().log, log);
    for (const [index, content] of files) this.snapshots.files.set(index, content);
    return this;
  }

  editConfig(members: readonly Member[]): this {
    this.config = members;
    this.#raft?.setConfiguredMembers(members);
    return this;
  }

  /** A quorum read. `seen` is set once it is answered. */
  read(): { seen?: string[] } {
    const read: { seen?: string[] } = {};
    this.raft.confirm(Buffer.alloc(0), () => (read.seen = [...this.applied]));
    return read;
  }

  #application(): Application {
    return {
      apply: ({ kind, payload }) => {
        if (kind !== EntryKind.Proposals) return true;
        if (this.leavesEntriesUnfinished) return false;
        this.applied.push(...payload.toString().split("\n").slice(0, -1));
        return true;
      },
      capture: () => {
        const chunks = this.applied.map((word) => Buffer.from(word));
        return { next: () => chunks.shift(), release: () => {} };
      },
      restore: () => {
        const words: string[] = [];
        return { push: (chunk) => void words.push(chunk.toString()), finish: () => void (this.applied = words) };
      },
      reset: () => void (this.applied = []),
      answerNote: (_from, note) => note,
      onStatusChange: () => {},
      onLeaderReachable: () => {},
      onFatal: (error) => void (this.crash().fatal = error),
    };
  }

  #runtime(): Runtime {
    const timeline = this.#timeline;
    const crashes = this.#crashes;
    const after = (delayMs: number, action: () => void) =>
      timeline.after(delayMs, () => crashes === this.#crashes && action());
    const draw = () => createHash("sha256").update(`${this.name} ${this.#draws++}`).digest();
    return {
      monotonicMs: () => timeline.nowMs,
      wallMs: () => timeline.nowMs,
      after,
      endOfTurn: (action) => void after(this.leavesEntriesUnfinished ? 1 : 0, action),
      random: () => draw().readUInt32BE() / 2 ** 32,
      randomBytes: (count) => draw().subarray(0, count),
    };
  }
}
