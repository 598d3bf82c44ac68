import { statSync } from "node:fs";
import { open } from "node:fs/promises";
import { join, relative } from "node:path";
import { expect, onTestFinished, test, vi } from "vitest";
import { lockFolder } from "./folder-lock.js";
import { scratchFolder } from "./testing/scratch.js";

/** Test files share their modules, so a mock of `node:fs/promises` would miss those that are already loaded. */
async function recordSyncedInodes(anyFolder: string) {
  const handle = await open(anyFolder, "r");
  const fileHandles = Object.getPrototypeOf(handle);
  await handle.close();
  const { sync } = fileHandles;
  const inodes = [];
  const spy = vi.spyOn(fileHandles, "sync").mockImplementation(async function () {
    await sync.call(this);
    inodes.push((await this.stat()).ino);
  });
  onTestFinished(() => spy.mockRestore());
  return inodes;
}

test("the name of each folder that a lock makes is synced", async () => {
  const root = scratchFolder();
  const synced = await recordSyncedInodes(root);
  const folder = relative(".", join(root, "a/b/logs"));
  await (await lockFolder(folder, "log")).release();
  expect(synced.splice(0)).toEqual(["a/b", "a", "."].map((parent) => statSync(join(root, parent)).ino));

  await (await lockFolder(folder, "snapshot")).release();
  expect(synced).toEqual([]);
});
