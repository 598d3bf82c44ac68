/**
 * Watches the names of an open database's files. LevelDB writes through descriptors, so it does not notice that a file has
 * lost its name, and it starts a new journal without making that one's name durable.
 */
import { type Stats, statSync } from "node:fs";
import { type FileHandle, open, readdir, readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { filesLost, FilesLostError, isMissing } from "../failure.js";
import { Unsound } from "./cursor.js";
import { journalName, journalNumbers } from "./files.js";
import { missingFiles, parseCurrent, parseManifest, type Manifest } from "./manifest.js";

const UNLESS_MISSING = { throwIfNoEntry: false } as const;

export class LiveFiles {
  readonly #path: string;
  /** Kept open, so that no other folder can get its inode number. */
  readonly #folder: FileHandle;
  /** The newest journal whose name is durable, and how it looked after the last write. */
  #journalNumber = 0;
  #journalPath = "";
  #journal: Stats | undefined;
  #checkedNames: readonly string[] = [];

  private constructor(path: string, folder: FileHandle) {
    this.#path = path;
    this.#folder = folder;
  }

  /** Once LevelDB has opened the database. Makes the names that it has changed durable. */
  static async open(path: string): Promise<LiveFiles> {
    const files = new LiveFiles(path, await open(path, "r"));
    try {
      await files.#followNewJournal();
    } catch (error) {
      await files.close();
      throw error;
    }
    return files;
  }

  /**
   * After each write, and before it is acknowledged: makes sure that a start would find the journal that took it.
   * The usual case costs one `stat` that the kernel answers from memory, and returns no promise.
   */
  confirmWrite(): Promise<void> | undefined {
    const before = this.#journal;
    const now = (this.#journal = statSync(this.#journalPath, UNLESS_MISSING));
    if (now && before && now.ino === before.ino && now.size > before.size) return undefined;
    return this.#followNewJournal();
  }

  /** Rejects if any file that a start needs has lost its name. LevelDB may be compacting meanwhile. */
  async checkNames(): Promise<void> {
    await this.#checkFolder();
    const names = await readdir(this.#path);
    const present = new Set(names);
    if (this.#checkedNames.length === 0 || this.#checkedNames.some((name) => !present.has(name))) {
      const before = await this.#readManifest();
      const listed = await readdir(this.#path);
      const missing = missingFiles(before, listed);
      // LevelDB drops a file from the manifest before it deletes it.
      const stillNeeded = missing.length === 0 ? [] : missingFiles(await this.#readManifest(), listed);
      const lost = missing.find((name) => stillNeeded.includes(name));
      if (lost !== undefined) throw filesLost(join(this.#path, lost));
    }
    this.#checkedNames = names;
  }

  close(): Promise<void> {
    return this.#folder.close();
  }

  async #followNewJournal(): Promise<void> {
    await this.#checkFolder();
    const findNewer = async (): Promise<number | undefined> =>
      journalNumbers(await readdir(this.#path)).findLast((number) => number > this.#journalNumber);
    // A listing can miss both a journal that is deleted meanwhile and the one that succeeds it.
    const number = (await findNewer()) ?? (await findNewer());
    if (number === undefined) throw filesLost(this.#journalPath || this.#path);
    await this.#folder.sync();
    this.#journalNumber = number;
    this.#journalPath = join(this.#path, journalName(number));
    this.#journal = statSync(this.#journalPath, UNLESS_MISSING);
  }

  async #checkFolder(): Promise<void> {
    const [held, named] = await Promise.all([this.#folder.stat(), explainLoss(this.#path, stat(this.#path))]);
    if (held.ino !== named.ino || held.dev !== named.dev) throw filesLost(this.#path);
  }

  async #readManifest(): Promise<Manifest> {
    const parse = <T>(name: string, parser: (file: Buffer) => T): Promise<T> =>
      explainLoss(join(this.#path, name), readFile(join(this.#path, name)).then(parser));
    return parse(await parse("CURRENT", parseCurrent), parseManifest);
  }
}

async function explainLoss<T>(path: string, operation: Promise<T>): Promise<T> {
  try {
    return await operation;
  } catch (error) {
    if (error instanceof Unsound) throw new FilesLostError(`${path} ${error.message}`, { cause: error });
    throw isMissing(error) ? filesLost(path) : error;
  }
}
