import { createHash } from "node:crypto";
import type { Choice, Position, Source } from "../../../raft/takeover/source.js";
import type { World } from "../world/world.js";
import type { OldServer } from "./old-ensemble.js";

export interface Chosen {
  readonly position: Position;
  readonly writes: readonly number[];
}

export interface FilesHost {
  readonly old: OldServer;
  /** The durable note of what a run chose. */
  chosen: Chosen | undefined;
  /** Never resolves if the process ends first. */
  diskDelay(): Promise<void>;
  onFenced(): void;
  onChosen(chosen: Chosen): void;
}

/** The files of one host's stopped ZooKeeper, as one run of Keeper sees them. */
export class OldFiles implements Source {
  readonly wasFenced: boolean;
  readonly epochMayRunAhead = true;
  writes: readonly number[] = [];
  readonly #world: World;
  readonly #host: FilesHost;
  /** How many transactions it keeps for tails, and can take back. */
  readonly #window: number;

  constructor(world: World, host: FilesHost) {
    this.#world = world;
    this.#host = host;
    this.#window = world.random.pick([0, 3, 1000, 1000, 1000]);
    this.wasFenced = host.old.isFenced;
  }

  async recall(): Promise<Choice | undefined> {
    const { chosen } = this.#host;
    if (!chosen) return undefined;
    await this.#host.diskDelay();
    this.#world.reach("takeover: state built again after a crash");
    return this.#hold(chosen);
  }

  async read(): Promise<Position> {
    await this.#host.diskDelay();
    this.writes = this.#host.old.log;
    return this.#host.old.position;
  }

  outlives(epoch: number): boolean {
    return Math.floor(this.#host.old.position.index / 2 ** 32) > epoch;
  }

  async fence(): Promise<void> {
    await this.#host.diskDelay();
    this.#host.onFenced();
    await this.#host.diskDelay();
  }

  tailAfter({ index }: Position): Buffer | undefined {
    const common = this.writes.findLastIndex((zxid) => zxid <= index);
    const rest = this.writes.slice(common + 1);
    return rest.length > this.#window ? undefined : Buffer.from(JSON.stringify([this.writes[common] ?? 0, ...rest]));
  }

  async choose(position: Position, tail: Buffer | undefined): Promise<Choice | undefined> {
    let { writes } = this;
    if (tail) {
      const [common, ...rest] = JSON.parse(tail.toString()) as number[];
      const kept = writes.indexOf(common) + 1;
      if ((kept === 0 && common !== 0) || writes.length - kept > this.#window) return undefined;
      this.#world.reach(kept < writes.length ? "takeover: uncommitted tail dropped" : "takeover: tail fetched");
      writes = [...writes.slice(0, kept), ...rest];
    }
    await this.#host.diskDelay();
    this.#host.onChosen({ position, writes });
    await this.#host.diskDelay();
    return this.#hold({ position, writes });
  }

  #hold(chosen: Chosen): Choice {
    this.writes = chosen.writes;
    return { position: chosen.position, hash: createHash("sha256").update(JSON.stringify(chosen)).digest() };
  }
}
