import { mkdtempSync, rmSync, statSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import type { FileSystem } from "./file-system.js";
import { realFileSystem, SectionEncoder, SNAPSHOT_FORMAT, SnapshotFolder, type SnapshotFile } from "./index.js";
import { MemoryDisk, type MemoryDiskOptions } from "./testing/memory-disk.js";

const header = Buffer.from("header");
const chunks = [Buffer.from("first"), Buffer.alloc(0), Buffer.from("third")];

function save(snapshots: SnapshotFolder, index: number, contents: readonly Buffer[] = chunks) {
  const remaining = [...contents];
  const next = (room: Buffer) => {
    const chunk = remaining.shift();
    return chunk && chunk.length <= room.length ? room.subarray(0, chunk.copy(room)) : chunk;
  };
  return snapshots.write(index, header, { next });
}

async function load(snapshots: SnapshotFolder, file: SnapshotFile) {
  const loaded: Buffer[] = [];
  await snapshots.load(file, (chunk) => loaded.push(chunk));
  return loaded;
}

const indexesIn = async (snapshots: SnapshotFolder) => (await snapshots.list()).map(({ index }) => index);

function onRealDisk() {
  const parent = mkdtempSync(join(tmpdir(), "keeper-snapshots-"));
  onTestFinished(() => rmSync(parent, { recursive: true }));
  const options = { folder: join(parent, "snapshots"), fileSystem: realFileSystem };
  return { ...options, snapshots: new SnapshotFolder(options) };
}

function inMemory(diskOptions: Partial<MemoryDiskOptions> = {}) {
  const disk = new MemoryDisk({ random: () => 0, ...diskOptions });
  const restart = () => new SnapshotFolder({ folder: "/data", fileSystem: disk.mount() });
  return { disk, restart, folder: "/data", fileSystem: disk.mount(), snapshots: restart() };
}

describe.each([
  ["the real disk", onRealDisk],
  ["the disk in memory", inMemory],
])("on %s", (_, setUp) => {
  test("snapshots are listed highest first and load as they were written", async () => {
    const { snapshots } = setUp();
    expect(await snapshots.peek()).toEqual([]);
    const large = [Buffer.alloc(1_500_000, "a"), Buffer.alloc(700_000, "b"), ...chunks];
    const files = [await save(snapshots, 10, large), await save(snapshots, 9)];
    expect(await snapshots.list()).toEqual(files);
    expect(await snapshots.readHeader(files[0])).toEqual(header);
    const loaded = await load(snapshots, files[0]);
    expect(loaded.map((chunk, at) => chunk.equals(large[at]))).toEqual(large.map(() => true));
  });

  test("a transfer outlasts the removal of its source, and replaces a snapshot of the same index", async () => {
    const [from, to] = [setUp().snapshots, setUp().snapshots];
    const file = await save(from, 7);
    await save(to, 7, []);
    const [outgoing, incoming] = [await from.send(file), await to.receive(7)];
    await from.remove(file);
    for (let offset = 0; offset < file.bytes; offset += 7) await incoming.append(await outgoing.read(offset, 7));
    await outgoing.close();
    expect(await load(to, await incoming.finish())).toEqual(chunks);
    expect([await indexesIn(from), await indexesIn(to)]).toEqual([[], [7]]);
  });

  test("a failed capture, a bad transfer and an abandoned one leave nothing", async () => {
    const { snapshots, fileSystem, folder } = setUp();
    const next = () => {
      throw new Error("released");
    };
    await expect(snapshots.write(1, header, { next })).rejects.toThrow("released");
    const [bad, short, abandoned] = await Promise.all([2, 2, 2].map((index) => snapshots.receive(index)));
    await bad.append(Buffer.alloc(100));
    await expect(bad.finish()).rejects.toThrow("damaged");
    await short.append(new SectionEncoder(SNAPSHOT_FORMAT, 2).preamble);
    await expect(short.finish()).rejects.toThrow("cut short");
    await Promise.all([abandoned.append(header), abandoned.abort()]);
    await expect(abandoned.append(header)).rejects.toThrow("abandoned");
    expect(await fileSystem.list(folder)).toEqual([]);
  });

  test("only two snapshots are kept aside", async () => {
    const { snapshots, fileSystem, folder } = setUp();
    for (const index of [1, 2, 3]) await snapshots.setAside(await save(snapshots, index));
    expect(await snapshots.list()).toEqual([]);
    expect((await fileSystem.list(folder)).sort()).toEqual(["snapshot_2.snap.damaged", "snapshot_3.snap.damaged"]);
  });
});

test("only its owner may read a snapshot", async () => {
  expect(statSync((await save(onRealDisk().snapshots, 1)).path).mode & 0o777).toBe(0o600);
});

test("any changed byte, cut, addition, reordering or renaming is refused by the file's name", async () => {
  const { disk, snapshots } = inMemory();
  const file = await save(snapshots, 5, [Buffer.from("aaaa"), Buffer.from("bbbb")]);
  const sound = disk.contentsOf(file.path);
  const [start, a, b, end] = [[0, -32], [-32, -20], [-20, -8], [-8]].map((range) => sound.subarray(...range));
  const variants = [
    Buffer.concat([start, b, a, end]),
    Buffer.concat([start, a, end]),
    Buffer.concat([sound, Buffer.alloc(1)]),
    disk.contentsOf((await save(snapshots, 6)).path),
    ...Array.from(sound, (_, at) => sound.subarray(0, at)),
    ...Array.from(sound, (_, at) => Buffer.from(sound.map((byte, offset) => (offset === at ? byte ^ 1 : byte)))),
  ];
  for (const bytes of variants) {
    disk.overwrite(file.path, bytes);
    await expect(load(snapshots, file)).rejects.toThrow(`${file.path} is damaged`);
  }
});

test("a later format stops the start, and other files are left alone", async () => {
  const { disk, snapshots, restart } = inMemory();
  for (const name of ["notes.tmp", "snapshot_1.snap.bak"]) disk.overwrite(`/data/${name}`, header);
  expect(await snapshots.list()).toEqual([]);
  disk.overwrite("/data/snapshot_3.snap", new SectionEncoder({ ...SNAPSHOT_FORMAT, version: 2 }, 3).preamble);
  await expect(restart().list()).rejects.toThrow("snapshot_3.snap has snapshot format version 2");
  expect(disk.paths).toHaveLength(3);
});

test("a snapshot that this user may not read stops the start", async () => {
  const denied = Object.assign(new Error("permission denied"), { code: "EACCES" });
  const { snapshots, restart } = inMemory({
    beforeOperation: (name) => (name === "open" ? Promise.reject(denied) : undefined),
  });
  await save(snapshots, 1);
  await expect(restart().list()).rejects.toThrow("Cannot read /data/snapshot_1.snap: permission denied");
});

test("a full disk is named, gets its room back, and serves again once there is more", async () => {
  const { disk, snapshots } = inMemory();
  disk.capacityBytes = 40;
  await expect(save(snapshots, 1)).rejects.toThrow("Cannot write /data/snapshot_1.snap: the disk is full");
  expect(disk.usedBytes).toBe(0);
  disk.capacityBytes = Infinity;
  expect(await load(snapshots, await save(snapshots, 1))).toEqual(chunks);
});

test("a large snapshot is synced as it grows", async () => {
  let syncs = 0;
  const { snapshots } = inMemory({ beforeOperation: (operation) => void (operation === "sync" && syncs++) });
  await save(snapshots, 1, Array(3).fill(Buffer.alloc(4 << 20)));
  expect(syncs).toBe(4);
});

test("a power failure at any step leaves whole snapshots only, and every one that was reported durable", async () => {
  const outcomes = new Set<string>();
  for (let seed = 1; seed <= 400; seed++) {
    let state = seed * 7919;
    let stepsLeft = seed % 20;
    let powerFails = () => {};
    const { disk, snapshots, restart } = inMemory({
      random: () => (state = (state * 48271) % 2147483647) / 2147483647,
      beforeOperation: () => void (stepsLeft-- === 0 && (disk.crash(), powerFails())),
    });
    const durable = await Promise.race([new Promise<void>((resolve) => (powerFails = resolve)), save(snapshots, 4)]);
    stepsLeft = Infinity;
    disk.crash();
    const restarted = restart();
    const files = await restarted.list();
    if (durable) expect(files).toEqual([durable]);
    for (const file of files) expect(await load(restarted, file)).toEqual(chunks);
    expect(disk.paths).toEqual(files.map(({ path }) => path));
    outcomes.add(`${durable ? "reported" : "unreported"} ${files.length}`);
  }
  expect([...outcomes].sort()).toEqual(["reported 1", "unreported 0", "unreported 1"]);
});

test("the name of each folder that is made for snapshots is synced", async () => {
  const root = dirname(onRealDisk().folder);
  const synced: string[] = [];
  const fileSystem = { ...realFileSystem, syncFolder: async (path: string) => void synced.push(path) };
  await fileSystem.makeFolder(join(root, "a/b/snapshots"));
  await fileSystem.makeFolder(join(root, "a/b/snapshots"));
  expect(synced).toEqual([join(root, "a/b"), join(root, "a"), root]);
});

describe("a kept copy", () => {
  const indexesKept = async ({ folder, fileSystem }: { folder: string; fileSystem: FileSystem }, name: string) => {
    const copy = (await new SnapshotFolder({ folder, fileSystem }).keptCopies()).get(name);
    if (copy === undefined) return undefined;
    const kept = new SnapshotFolder({ folder: copy, fileSystem });
    const files = await kept.peek();
    for (const file of files) expect(await load(kept, file)).toEqual(chunks);
    return files.map(({ index }) => index);
  };

  test.each([onRealDisk, inMemory])("stays as it was, even if it is empty (%#)", async (setUp) => {
    const { snapshots, ...place } = setUp();
    await snapshots.keepCopy("empty");
    const files = [await save(snapshots, 1), await save(snapshots, 2)];
    await snapshots.keepCopy("two");
    for (const file of files) await snapshots.remove(file);
    await save(snapshots, 3);
    for (const name of ["empty", "two"]) await snapshots.keepCopy(name);
    await expect(snapshots.keepCopy("../up")).rejects.toThrow("letters, digits and dashes");
    expect([await indexesKept(place, "empty"), await indexesKept(place, "two")]).toEqual([[], [2, 1]]);
    expect(await indexesIn(snapshots)).toEqual([3]);
  });

  test.each([0, 0.9])("is whole or absent wherever the power fails, and can be made again (%d)", async (chance) => {
    for (let steps = 1, finished = false; !finished; steps++) {
      let left = Infinity;
      const beforeOperation = () => (--left < 0 ? Promise.reject(new Error("no power")) : undefined);
      const { disk, snapshots, restart, folder } = inMemory({ random: () => chance, beforeOperation });
      for (const index of [1, 2]) await save(snapshots, index);
      left = steps;
      await snapshots.keepCopy("old").then(() => (finished = true), String);
      left = Infinity;
      disk.crash();
      const place = { folder, fileSystem: disk.mount() };
      expect(finished ? [[2, 1]] : [[2, 1], undefined]).toContainEqual(await indexesKept(place, "old"));
      await restart().keepCopy("old");
      expect(await indexesKept(place, "old")).toEqual([2, 1]);
    }
  });
});
