import { mkdtemp, rm, symlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { basename, dirname, join, resolve } from "node:path";

/** The limit on macOS; Linux allows four bytes more. Node silently truncates a longer path. */
const MAX_SOCKET_PATH_BYTES = 103;

/** The folder around the socket is what keeps other users out. */
export function backupSocketPath(snapshotFolder: string): string {
  return resolve(snapshotFolder, ".backup", "socket");
}

/** Runs `use` with a name for the socket that is short enough to bind or connect to. */
export async function withShortPath<T>(path: string, use: (shortPath: string) => Promise<T>): Promise<T> {
  if (Buffer.byteLength(path) <= MAX_SOCKET_PATH_BYTES) return use(path);
  const detour = await mkdtemp(
    join(Buffer.byteLength(tmpdir()) < MAX_SOCKET_PATH_BYTES / 2 ? tmpdir() : "/tmp", "keeper-"),
  );
  try {
    await symlink(dirname(path), join(detour, "to"));
    return await use(join(detour, "to", basename(path)));
  } finally {
    await rm(detour, { recursive: true });
  }
}
