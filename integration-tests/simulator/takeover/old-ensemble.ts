import type { Position } from "../../../raft/takeover/source.js";
import { comparePositions } from "../../../raft/takeover/source.js";
import type { Random } from "../world/random.js";

const EPOCH = 2 ** 32;

/** One host's ZooKeeper, with its files. */
export class OldServer {
  readonly isVoter: boolean;
  /** Zxids. */
  log: readonly number[] = [];
  epoch = 0;
  /** It has noted its epoch, and has yet to log what the leader of that epoch began with. */
  isSyncing = false;
  isRunning = false;
  isFenced = false;

  constructor(isVoter: boolean) {
    this.isVoter = isVoter;
  }

  get position(): Position {
    return { epoch: this.epoch, index: this.log.at(-1) ?? 0 };
  }
}

/** ZooKeeper's replication without its messages: who has logged what, and what clients have been told. */
export class OldEnsemble {
  readonly servers: readonly OldServer[];
  acknowledged: readonly number[] = [];
  /** The highest epoch that has shown in a zxid to a client. */
  seenEpoch = 0;
  /** A follower may note a new epoch before it logs what the leader sends, as in ZooKeeper 3.8.0. */
  notesEpochsEarly = false;
  readonly #random: Random;
  readonly #majority: number;
  #epoch = 0;
  #leader: OldServer | undefined;
  #proposed: number[] = [];

  constructor(random: Random, servers: readonly OldServer[]) {
    this.servers = servers;
    this.#random = random;
    this.#majority = (servers.filter(({ isVoter }) => isVoter).length >> 1) + 1;
  }

  /** An election, a follower's sync, a proposal, or a write to one log. */
  step(): void {
    const random = this.#random;
    const running = this.servers.filter(({ isRunning }) => isRunning);
    if (!this.#leader?.isRunning || random.chance(this.notesEpochsEarly ? 0.1 : 0.01)) return this.#elect(running);
    const server = random.pick(running);
    const isEstablished = running.filter((one) => this.#isSynced(one)).length >= this.#majority;
    if (isEstablished) this.seenEpoch = this.#epoch;
    if (!server.isVoter) {
      if (isEstablished) [server.log, server.epoch] = [this.acknowledged, this.#epoch];
    } else if (!this.#isSynced(server)) {
      server.isSyncing = this.notesEpochsEarly && random.chance(0.5);
      const { log, isSyncing } = server;
      server.log = this.#proposed.filter((zxid, at) => !isSyncing || log[at] === zxid);
      server.epoch = this.#epoch;
      // The worst moment for it to be stopped.
      if (isSyncing && server.log.length < this.acknowledged.length) server.isRunning = false;
    } else if (isEstablished && random.chance(0.5)) {
      this.#proposed.push(Math.max(this.#proposed.at(-1) ?? 0, this.#epoch * EPOCH) + 1);
    } else {
      server.log = this.#proposed.slice(0, random.integer(server.log.length, this.#proposed.length));
    }
    this.#commit();
  }

  #isSynced({ isVoter, epoch, isSyncing }: OldServer): boolean {
    return isVoter && epoch === this.#epoch && !isSyncing;
  }

  /** A server that has stopped may have sent its acknowledgement first. */
  #commit(): void {
    const synced = this.servers.filter((server) => this.#isSynced(server));
    const lengths = synced.map(({ log }) => log.length).sort((left, right) => right - left);
    const committed = lengths[this.#majority - 1] ?? 0;
    if (committed > this.acknowledged.length) this.acknowledged = this.#proposed.slice(0, committed);
  }

  #elect(running: readonly OldServer[]): void {
    // With a vote from a server that has lost its disk, ZooKeeper itself could lose writes.
    const voters = running.filter(({ isVoter, epoch }) => isVoter && (epoch > 0 || this.seenEpoch === 0));
    const quorum = this.#random.shuffled(voters).slice(0, this.#majority);
    this.#leader = undefined;
    if (quorum.length < this.#majority) return;
    const [best] = quorum.sort((left, right) => comparePositions(right.position, left.position));
    // So it could by electing this one.
    if (best.isSyncing) return;
    this.#leader = best;
    this.#leader.epoch = ++this.#epoch;
    this.#proposed = [...this.#leader.log];
  }
}
