import { join } from "node:path";
import { AtomicFile } from "./atomic-file.js";
import { realFileSystem, unlessMissing, type FileSystem, type ReadableFile } from "./file-system.js";
import { IncomingFile } from "./incoming.js";
import { decodeSections, readPieces, USUAL_SECTION_BYTES, writeSections } from "./section-file.js";
import { DamagedFileError, SectionDecoder, SectionEncoder, UnknownVersionError, type FileFormat } from "./sections.js";
import { copySnapshotsAside, setAsideSnapshots } from "./set-aside.js";

export const SNAPSHOT_FORMAT: FileFormat = { name: "snapshot", magic: "KEEPSNAP", version: 1 };

const SNAPSHOT_NAME = /^snapshot_(0|[1-9]\d*)\.snap$/;
const DAMAGED_NAME = /^snapshot_(\d+)\.snap\.damaged$/;
const LEFTOVER_NAME = /^snapshot_\d+\.snap\.\d+\.tmp$/;
const DAMAGED_TO_KEEP = 2;

export interface SnapshotFile {
  readonly index: number;
  readonly path: string;
  readonly bytes: number;
}

interface SnapshotFolderOptions {
  readonly folder: string;
  readonly fileSystem?: FileSystem;
}

/** A server's snapshots. Each is a header followed by chunks, all opaque here. Other files in the folder are left alone. */
export class SnapshotFolder {
  readonly location: string;
  readonly #fileSystem: FileSystem;
  #prepared: Promise<void> | undefined;
  #filesStarted = 0;

  constructor({ folder, fileSystem = realFileSystem }: SnapshotFolderOptions) {
    this.location = folder;
    this.#fileSystem = fileSystem;
  }

  /** Highest index first. The first call creates the folder, or clears it of what a crash left unfinished. */
  async list(): Promise<SnapshotFile[]> {
    await this.#prepare();
    return this.peek();
  }

  /** Lists without changing anything, for a folder that belongs to another process. */
  async peek(): Promise<SnapshotFile[]> {
    const files: SnapshotFile[] = [];
    for (const { index, path } of await this.#find(SNAPSHOT_NAME)) {
      const bytes = await unlessMissing(this.#fileSystem.sizeOf(path));
      if (bytes !== undefined) files.push({ index, path, bytes });
    }
    return files;
  }

  async write(
    index: number,
    header: Buffer,
    capture: { next(room: Buffer): Buffer | undefined },
  ): Promise<SnapshotFile> {
    const room = Buffer.allocUnsafe(USUAL_SECTION_BYTES);
    function* sections(): Generator<Buffer> {
      yield header;
      for (let chunk = capture.next(room); chunk !== undefined; chunk = capture.next(room)) yield chunk;
    }
    const bytes = await writeSections(await this.#start(index), new SectionEncoder(SNAPSHOT_FORMAT, index), sections());
    return { index, path: this.#pathOf(index), bytes };
  }

  async readHeader(file: SnapshotFile): Promise<Buffer> {
    for await (const header of this.sections(file)) return Buffer.from(header);
    throw new DamagedFileError(`${file.path} is damaged: it has no header`);
  }

  async load(file: SnapshotFile, push: (chunk: Buffer) => void): Promise<void> {
    let pastHeader = false;
    for await (const section of this.sections(file)) {
      if (pastHeader) push(section);
      pastHeader = true;
    }
  }

  /** The header and then the chunks, each checked. Ends without an error only if the file was whole. */
  sections({ index, path }: Omit<SnapshotFile, "bytes">): AsyncGenerator<Buffer, void> {
    const decoder = new SectionDecoder({ format: SNAPSHOT_FORMAT, path, index });
    return decodeSections(decoder, readPieces(this.#fileSystem, path));
  }

  send(file: SnapshotFile): Promise<ReadableFile> {
    return this.#fileSystem.open(file.path);
  }

  async receive(index: number): Promise<IncomingFile<SnapshotFile>> {
    const path = this.#pathOf(index);
    const decoder = new SectionDecoder({ format: SNAPSHOT_FORMAT, path: `The received copy of ${path}`, index });
    return new IncomingFile(await this.#start(index), decoder, (bytes) => ({ index, path, bytes }));
  }

  /** Also syncs the folder, or a crash could bring back a snapshot from before a force recovery. */
  async remove(file: SnapshotFile): Promise<void> {
    await this.#fileSystem.remove(file.path);
    await this.#fileSystem.syncFolder(this.location);
  }

  async setAside(file: SnapshotFile): Promise<void> {
    const earlier = await this.#find(DAMAGED_NAME);
    for (const { path } of earlier.slice(DAMAGED_TO_KEEP - 1)) await this.#fileSystem.remove(path);
    await unlessMissing(this.#fileSystem.rename(file.path, `${file.path}.damaged`));
    await this.#fileSystem.syncFolder(this.location);
  }

  async keepCopy(name: string): Promise<void> {
    try {
      const listPaths = async (): Promise<string[]> => (await this.list()).map(({ path }) => path);
      await copySnapshotsAside(this.#fileSystem, this.location, name, listPaths);
    } catch (error) {
      const reason = (error as Error).message;
      throw new Error(`Cannot set aside a copy of the snapshots in ${this.location}: ${reason}`, { cause: error });
    }
  }

  /** The folders that `keepCopy` has made, by name. */
  keptCopies(): Promise<Map<string, string>> {
    return setAsideSnapshots(this.#fileSystem, this.location);
  }

  #pathOf(index: number): string {
    return join(this.location, `snapshot_${index}.snap`);
  }

  async #start(index: number): Promise<AtomicFile> {
    await this.#prepare();
    const path = this.#pathOf(index);
    return new AtomicFile(this.#fileSystem, path, `${path}.${this.#filesStarted++}.tmp`);
  }

  #prepare(): Promise<void> {
    return (this.#prepared ??= this.#tidy().catch((error: unknown) => {
      this.#prepared = undefined;
      throw error;
    }));
  }

  async #tidy(): Promise<void> {
    await this.#fileSystem.makeFolder(this.location);
    for (const file of await this.peek()) {
      // A snapshot in a later format, or one that we may not read, stops the start. It must not be set aside as damaged.
      await this.readHeader(file).catch((error: Error) => {
        const forbidden = (error.cause as NodeJS.ErrnoException | undefined)?.code === "EACCES";
        if (forbidden || error instanceof UnknownVersionError) throw error;
      });
    }
    for (const { path } of await this.#find(LEFTOVER_NAME)) await this.#fileSystem.remove(path);
    // A killed process may have renamed a snapshot without syncing. Its name must be durable before the log is trimmed.
    await this.#fileSystem.syncFolder(this.location);
  }

  /** Highest index first. */
  async #find(pattern: RegExp): Promise<Omit<SnapshotFile, "bytes">[]> {
    const names = (await unlessMissing(this.#fileSystem.list(this.location))) ?? [];
    return names
      .filter((name) => pattern.test(name))
      .map((name) => ({ index: Number(/\d+/.exec(name)), path: join(this.location, name) }))
      .sort((a, b) => b.index - a.index);
  }
}
