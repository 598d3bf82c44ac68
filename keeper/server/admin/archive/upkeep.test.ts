import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test, vi } from "vitest";
import { SnapshotFolder } from "../../../../snapshot/index.js";
import { spansOf } from "./spans.js";
import { archiveIn, entries, FakeLog, MemoryStore, recordingLogger } from "./testing/fakes.js";
import { prune, renewSnapshot } from "./upkeep.js";

const putSnapshot = (archive, index: number) => archive.putSnapshot({ index, timeMs: index * 1000, zxid: index }, []);

test("pruning keeps every moment since its limit, and nothing before the snapshot that they need", async () => {
  const runs = fc.array(fc.record({ length: fc.integer({ min: 1, max: 5 }), isLost: fc.nat(5), snapshot: fc.nat(9) }));
  await fc.assert(
    fc.asyncProperty(runs, fc.nat(40), async (plan, since) => {
      const archive = archiveIn(new MemoryStore());
      let last = 0;
      for (const { length, isLost, snapshot } of plan) {
        if (isLost !== 5) await archive.putSegment([entries(last + 1, last + length)]);
        if (snapshot < length) await putSnapshot(archive, last + 1 + snapshot);
        last += length;
      }
      const restorable = async () => {
        const spans = spansOf(await archive.catalog());
        const isHeld = ({ index }) => spans.some((span) => span.bases[0].index <= index && index <= span.lastIndex);
        return entries(1, last).filter((entry) => entry.index >= since && isHeld(entry));
      };
      const before = await restorable();
      await prune(archive, since * 1000);
      expect(await restorable()).toEqual(before);
      const { snapshots, segments } = await archive.catalog();
      // A segment's name does not say where in it the limit falls, so a snapshot within that one is not yet old.
      const straddling = segments.find((segment) => segment.last > since)?.first ?? Infinity;
      const old = snapshots.filter(({ index }) => index <= since && index < straddling);
      expect(old.length).toBeLessThan(2);
      expect(segments.filter((segment) => segment.last < (old.at(0)?.index ?? 0))).toEqual([]);
    }),
    { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 100) },
  );
});

test("pruning takes a long log in steps, and an earlier epoch once it is too old, but no other cluster", async () => {
  const store = new MemoryStore();
  const [own, earlier, later, foreign] = [{ epoch: 1 }, {}, { epoch: 2 }, { cluster: 7 }].map((id) =>
    archiveIn(store, id),
  );
  for (const entry of entries(1, 1200)) await own.putSegment([[entry]]);
  for (const archive of [earlier, later, foreign]) await archive.putSegment([entries(1, 1150)]);
  for (const archive of [own, earlier]) await putSnapshot(archive, 1100);
  const counts = () => Promise.all([own, earlier, later, foreign].map(({ name }) => store.list(`v1/${name}/`)));
  await prune(own, 1_149_000);
  expect((await counts()).map((keys) => keys.length)).toEqual([102, 2, 1, 1]);
  await prune(own, 1_150_000);
  expect((await counts()).map((keys) => keys.length)).toEqual([102, 0, 1, 1]);
});

function server() {
  const folder = mkdtempSync(join(tmpdir(), "keeper-archive-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const raft = { committed: new FakeLog(), status: () => ({}), requestSnapshot: vi.fn() };
  const source = {
    raft,
    snapshots: new SnapshotFolder({ folder }),
    snapshotZxids: new Map(),
    logger: recordingLogger(),
  };
  const archive = archiveIn(new MemoryStore());
  const take = (index: number) => {
    raft.committed.lastIndex = index;
    source.snapshotZxids.set(index, index);
    return source.snapshots.write(index, Buffer.from("header"), { next: () => undefined });
  };
  return { raft, archive, take, renew: (keepMs = 1e6) => renewSnapshot(archive, source, keepMs) };
}

test("a snapshot is added at first, after a gap and when the last is old, but not while nothing is written", async () => {
  const now = vi.spyOn(Date, "now").mockReturnValue(100_000);
  onTestFinished(() => now.mockRestore());
  const { raft, archive, take, renew } = server();
  const expectRenewal = async (index: number) => {
    raft.requestSnapshot.mockClear();
    expect([await renew(), raft.requestSnapshot.mock.calls.length]).toEqual([false, 1]);
    await take(index);
    expect([await renew(), await renew()]).toEqual([false, true]);
    expect((await archive.snapshots()).at(-1)).toEqual({ index, timeMs: index * 1000, zxid: index });
  };
  await expectRenewal(5);
  await archive.putSegment([entries(6, 7)]);
  expect(await renew()).toBe(true);
  await archive.putSegment([entries(9, 10)]);
  await expectRenewal(10);
  now.mockReturnValue(1e9);
  expect(await renew()).toBe(true);
  raft.committed.lastIndex = 11;
  await expectRenewal(11);
});

test("a damaged snapshot stays out of the archive, and another is asked for", async () => {
  const { raft, archive, take, renew } = server();
  const { path } = await take(5);
  writeFileSync(path, readFileSync(path).subarray(0, -1));
  await expect(renew()).rejects.toThrow("cut short");
  expect([await archive.snapshots(), raft.requestSnapshot.mock.calls.length]).toEqual([[], 1]);
});
