import { copyFile, link, mkdir, open, readdir, rename, rm, stat } from "node:fs/promises";
import { dirname, resolve } from "node:path";

export interface WritableFile {
  append(bytes: Buffer): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

export interface ReadableFile {
  /** Returns a buffer of its own, which is empty at the end of the file. */
  read(offset: number, maxBytes: number): Promise<Buffer>;
  close(): Promise<void>;
}

/** What snapshots need of a disk. Failures carry Node's error codes. */
export interface FileSystem {
  /** Creates the folder and its missing parents, and syncs their names. */
  makeFolder(folder: string): Promise<void>;
  list(folder: string): Promise<string[]>;
  sizeOf(path: string): Promise<number>;
  /** Fails if the file exists. Only its owner may read it. */
  create(path: string): Promise<WritableFile>;
  open(path: string): Promise<ReadableFile>;
  /** A file, or a folder with all that is in it. */
  rename(from: string, to: string): Promise<void>;
  /** Gives a second name to a file that is synced and will never change. */
  link(from: string, to: string): Promise<void>;
  /** Succeeds if there is no such file. */
  remove(path: string): Promise<void>;
  /** Makes the folder's list of names durable. */
  syncFolder(folder: string): Promise<void>;
}

export const realFileSystem: FileSystem = {
  async makeFolder(folder) {
    const path = resolve(folder);
    const topmost = await mkdir(path, { recursive: true });
    if (topmost === undefined) return;
    for (let made = path; made.length >= topmost.length; made = dirname(made)) {
      await this.syncFolder(dirname(made)).catch((error: NodeJS.ErrnoException) => {
        // Syncing a folder needs the right to read it, which a server may lack for the parents of its own.
        if (error.code !== "EACCES") throw error;
      });
    }
  },
  list: (folder) => readdir(folder),
  sizeOf: async (path) => (await stat(path)).size,
  async create(path) {
    const handle = await open(path, "wx", 0o600);
    return {
      async append(bytes) {
        for (let done = 0; done < bytes.length;) done += (await handle.write(bytes, done)).bytesWritten;
      },
      sync: () => handle.datasync(),
      close: () => handle.close(),
    };
  },
  async open(path) {
    const handle = await open(path, "r");
    return {
      async read(offset, maxBytes) {
        const { buffer, bytesRead } = await handle.read(Buffer.allocUnsafe(maxBytes), 0, maxBytes, offset);
        return buffer.subarray(0, bytesRead);
      },
      close: () => handle.close(),
    };
  },
  rename,
  async link(from, to) {
    try {
      await link(from, to);
    } catch {
      // Some volumes, such as SMB shares, have no hard links. Any other cause makes the copy fail too.
      await copyFile(from, to);
      await sync(to);
    }
  },
  remove: (path) => rm(path, { force: true }),
  syncFolder: sync,
};

async function sync(path: string): Promise<void> {
  const handle = await open(path, "r");
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

export async function unlessMissing<T>(operation: Promise<T>): Promise<T | undefined> {
  try {
    return await operation;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ENOENT") return undefined;
    throw error;
  }
}
