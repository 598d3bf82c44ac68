import { join, relative } from "node:path";
import { expect, test, vi } from "vitest";
import { lockFolder } from "./folder-lock.js";
import { scratchFolder } from "./testing/scratch.js";

const synced = vi.hoisted(() => []);

vi.mock("node:fs/promises", async (importOriginal) => {
  const real = await importOriginal<typeof import("node:fs/promises")>();
  async function open(path: string, flags: string) {
    const handle = await real.open(path, flags);
    const sync = handle.sync.bind(handle);
    return Object.assign(handle, { sync: () => sync().then(() => synced.push(path)) });
  }
  return { ...real, open };
});

test("the name of each folder that a lock makes is synced", async () => {
  const root = scratchFolder();
  const folder = relative(".", join(root, "a/b/logs"));
  await (await lockFolder(folder, "log")).release();
  expect(synced.splice(0)).toEqual([join(root, "a/b"), join(root, "a"), root]);

  await (await lockFolder(folder, "snapshot")).release();
  expect(synced).toEqual([]);
});
