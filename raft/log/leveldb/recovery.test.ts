import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { LevelLog } from "../index.js";
import { entriesFrom, openLog, write } from "../testing/log-contract.js";
import { scratchFolder } from "../testing/scratch.js";
import { parseManifest } from "./manifest.js";

const entries = entriesFrom(1, 3);

/** A closed log's files, from before and after a step that moves the journal's entries into a table. */
async function filesAround(step: "start" | "flush") {
  const folder = scratchFolder();
  const database = join(folder, "raft-log");
  const start = () => openLog(new LevelLog({ folder, forceSync: false }));
  const readFiles = () => {
    const names = readdirSync(database).filter((name) => !name.startsWith("LO"));
    return new Map(names.map((name) => [name, readFileSync(join(database, name))]));
  };
  const { log } = await start();
  await write(log, { entries });
  const before = readFiles();
  if (step === "flush") await log.trim(0);
  await log.close();
  if (step === "start") await (await start()).log.close();
  const after = readFiles();
  const added = (pattern: RegExp) => [...after.keys()].findLast((name) => pattern.test(name) && !before.has(name))!;

  /** Starts twice, since the first start must leave what LevelDB itself reads aright. */
  const startOn = async (files: Map<string, Buffer>, without = /^$/) => {
    for (const name of readdirSync(database)) rmSync(join(database, name));
    for (const [name, bytes] of files) if (!without.test(name)) writeFileSync(join(database, name), bytes);
    await (await start()).log.close();
    const { log, entries, damage } = await start();
    await log.close();
    return damage ?? entries;
  };
  return { before, after, added, startOn };
}

test("a start's deletions may reach the disk before its new CURRENT does", async () => {
  const { before, after, startOn } = await filesAround("start");
  const both = new Map([...before, ...after]).set("CURRENT", before.get("CURRENT")!);
  for (const name of [...before.keys()].filter((name) => !after.has(name))) {
    expect(await startOn(both, new RegExp(name)), name).toEqual(entries);
  }
});

test("a start's new manifest may reach the disk before the name of its table does", async () => {
  const { before, after, added, startOn } = await filesAround("start");
  const both = new Map([...before, ...after]).set("CURRENT", before.get("CURRENT")!);
  expect(await startOn(both, new RegExp(added(/ldb/)))).toEqual(entries);
});

test("an edit may be torn, or list a file without a name, but only while the files that it replaces exist", async () => {
  const { before, after, added, startOn } = await filesAround("flush");
  const [name, later] = [...after].find(([name]) => name.startsWith("MANIFEST"))!;
  // The trim has gone on to compact. This is the manifest as it was just after the flush.
  let manifest = later;
  while (parseManifest(manifest).lastEditAt > before.get(name)!.length) {
    manifest = manifest.subarray(0, parseManifest(manifest).lastEditAt);
  }
  const both = new Map([...before, ...after]).set(name, manifest);
  const journal = new RegExp(added(/log/));
  const torn = Buffer.from(manifest).fill(0, before.get(name)!.length);
  for (const lost of [journal, new RegExp(added(/ldb/))]) expect(await startOn(both, lost)).toEqual(entries);
  expect(await startOn(new Map(both).set(name, torn))).toEqual(entries);

  expect(await startOn(after, journal)).toMatch(`${added(/log/)} is missing`);
  expect(await startOn(new Map(after).set(name, torn))).toMatch("is missing");
});
