import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { bytes, optional, struct, u32, u64, versioned } from "../../../raft/codec/binary.js";
import { messageOf } from "../../../raft/driver/host.js";
import type { Logger } from "../../../raft/ports.js";
import type { Choice, Position, Source } from "../../../raft/takeover/source.js";
import { AtomicFile, realFileSystem } from "../../../snapshot/index.js";
import type { Predecessor } from "./predecessor.js";

const RECORD_NAME = "takeover";

/** With the fenced files, all that it takes to build the chosen state again. The digest checks the result. */
interface ChoiceRecord extends Position {
  readonly digest: number;
  readonly tail?: Buffer;
}

const recordFormat = versioned("record of a takeover", [
  struct<ChoiceRecord>({ epoch: u64, index: u64, digest: u32, tail: optional(bytes) }),
]);

export async function removeRecord(folder: string): Promise<void> {
  if (!existsSync(join(folder, RECORD_NAME))) return;
  await realFileSystem.remove(join(folder, RECORD_NAME));
  await realFileSystem.syncFolder(folder);
}

export interface SourceOptions {
  readonly predecessor: Predecessor;
  /** Keeper's snapshot folder. */
  readonly folder: string;
  readonly logger: Logger;
  /** It may throw, to end the start. */
  onUnreadable(reason: string): void;
}

/** A predecessor's files, and the note on disk that stands in for a snapshot until Keeper has written one. */
export class RecordedSource implements Source {
  readonly wasFenced: boolean;
  readonly epochMayRunAhead: boolean;
  readonly #options: SourceOptions;
  readonly #path: string;
  #mayBeSpoilt = false;

  constructor(options: SourceOptions) {
    this.#options = options;
    this.#path = join(options.folder, RECORD_NAME);
    this.wasFenced = options.predecessor.status() === "fenced";
    this.epochMayRunAhead = options.predecessor.epochMayRunAhead;
  }

  async recall(): Promise<Choice | undefined> {
    const { predecessor, logger } = this.#options;
    if (!existsSync(this.#path)) return undefined;
    try {
      const record = recordFormat.decode(await readFile(this.#path));
      await predecessor.rebuild(record.tail);
      if (predecessor.digest !== record.digest) throw new Error("the files now give another state");
      return choiceOf(record);
    } catch (error) {
      logger.error(`The takeover that ${this.#path} describes cannot be carried on: ${messageOf(error)}`);
      predecessor.release();
      return undefined;
    }
  }

  async read(): Promise<Position | undefined> {
    const { predecessor, logger } = this.#options;
    try {
      const position = await predecessor.read();
      const { name } = predecessor;
      if (!this.wasFenced) {
        logger.info(`${name}'s files are read, and unchanged. Until they are fenced, ${name} can start on them again`);
      }
      return position;
    } catch (error) {
      this.#options.onUnreadable(messageOf(error));
      return undefined;
    }
  }

  outlives(epoch: number): boolean {
    return this.#options.predecessor.outlives(epoch);
  }

  async fence(): Promise<void> {
    const { predecessor, logger } = this.#options;
    await predecessor.fence();
    logger.info(`Fenced ${predecessor.name}'s files with ${predecessor.fenceFile}`);
  }

  tailAfter(position: Position): Buffer | undefined {
    return this.#options.predecessor.tailAfter(position);
  }

  async choose(position: Position, tail: Buffer | undefined): Promise<Choice | undefined> {
    const { predecessor } = this.#options;
    if (this.#mayBeSpoilt) await predecessor.read();
    this.#mayBeSpoilt = tail !== undefined && !predecessor.applyTail(tail);
    if (this.#mayBeSpoilt) return undefined;
    const record = { ...position, digest: predecessor.digest, tail };
    const file = new AtomicFile(realFileSystem, this.#path, `${this.#path}.tmp`);
    await realFileSystem.remove(`${this.#path}.tmp`);
    await file.append(recordFormat.encode(record));
    await file.commit();
    return choiceOf(record);
  }
}

function choiceOf({ epoch, index, digest }: ChoiceRecord): Choice {
  return { position: { epoch, index }, hash: createHash("sha256").update(`${epoch} ${index} ${digest}`).digest() };
}
