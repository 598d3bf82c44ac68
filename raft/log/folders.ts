import { mkdir, open } from "node:fs/promises";
import { dirname, resolve } from "node:path";
import { hasCode } from "./failure.js";

/** Makes the folder and its missing parents, durably: a power loss that took one would take all that is below it. */
export async function makeFolder(folder: string): Promise<void> {
  const path = resolve(folder);
  const topmost = await mkdir(path, { recursive: true });
  if (topmost === undefined) return;
  for (let made = path; made.length >= topmost.length; made = dirname(made)) {
    await syncFolder(dirname(made)).catch((error: unknown) => {
      // A parent need not be readable.
      if (!hasCode(error, "EACCES")) throw error;
    });
  }
}

export async function syncFolder(path: string): Promise<void> {
  const handle = await open(path, "r");
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}
