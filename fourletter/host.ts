/** What the operating system knows of this process. */
import { readdir, readFile, stat } from "node:fs/promises";
import os from "node:os";
import { join } from "node:path";

const UNKNOWN = -1;

/** Either count is -1 where the system does not tell, as in ClickHouse Keeper. */
export async function fileDescriptors(): Promise<{ open: number; limit: number }> {
  const [open, limits] = await Promise.all([
    // The listing holds a descriptor of its own.
    readdir("/dev/fd").then(
      (names) => names.length - 1,
      () => UNKNOWN,
    ),
    readFile("/proc/self/limits", "utf8").catch(() => ""),
  ]);
  return { open, limit: Number(/^Max open files\s+(\d+)/m.exec(limits)?.[1] ?? UNKNOWN) };
}

/** Counts every file below `path`. One that compaction removes meanwhile counts as nothing. */
export async function bytesUnder(path: string): Promise<number> {
  try {
    const entry = await stat(path);
    if (!entry.isDirectory()) return entry.size;
    let bytes = 0;
    for (const name of await readdir(path)) bytes += await bytesUnder(join(path, name));
    return bytes;
  } catch (error) {
    // A volume's own `lost+found` is unreadable to all but root.
    if (["ENOENT", "EACCES"].includes((error as NodeJS.ErrnoException).code ?? "")) return 0;
    throw error;
  }
}

/** A container may run under a user id that has no account. */
function account(): { username: string; homedir: string } {
  try {
    return os.userInfo();
  } catch {
    return { username: String(process.getuid?.() ?? ""), homedir: process.env.HOME ?? "" };
  }
}

export function hostEnvironment(): Record<string, string | number> {
  const { username, homedir } = account();
  return {
    "host.name": os.hostname(),
    "os.name": os.type(),
    "os.arch": os.machine(),
    "os.version": os.release(),
    "cpu.count": os.availableParallelism(),
    "user.name": username,
    "user.home": homedir,
    "user.dir": process.cwd(),
    "user.tmp": os.tmpdir(),
  };
}
