import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Archiver } from "./archiver.js";
import { spansOf } from "./spans.js";
import { archiveIn, collect, entries, FakeLog, MemoryStore, recordingLogger } from "./testing/fakes.js";

beforeEach(() => void vi.useFakeTimers({ now: 0, toFake: ["Date", "performance", "setTimeout"] }));
afterEach(() => void vi.useRealTimers());

/** The entries after `index` are others than the archive's: they were written later. */
const rewritten = (list: ReturnType<typeof entries>, index: number) =>
  list.map((entry) => (entry.index > index ? { ...entry, timeMs: entry.timeMs + 500 } : entry));

/** A server that trims all that it may, and has no snapshot yet. */
function server(store: MemoryStore, role: string, copiedAtIndex = Infinity) {
  const log = new FakeLog();
  const { read } = log;
  const committed = Object.assign(log, {
    read: async (first: number) => rewritten(await read(first), copiedAtIndex),
    hold: (index: number) => (log.firstIndex = Math.max(log.firstIndex, index + 1)),
  });
  const raft = { committed, status: () => ({ role }), requestSnapshot: vi.fn() };
  const logger = recordingLogger();
  const figures = { lagMs: 0, isFailing: false, failures: 0, bytes: 0, gaps: 0 };
  const source = { raft, snapshots: { list: async () => [] }, snapshotZxids: new Map(), logger };
  const archiver = new Archiver({ keepMs: 1e9, maxBacklogBytes: 1e9 }, store, source, figures);
  const pass = async (seconds: number) => {
    for (; seconds > 0; seconds--) {
      archiver.tick();
      await vi.advanceTimersByTimeAsync(1000);
    }
  };
  return { log, raft, logger, figures, pass };
}

test.each(["leader", "follower"])("a %s started from an older copy of its folders adds nothing", async (role) => {
  const store = new MemoryStore();
  for (const first of [1, 5, 9]) await archiveIn(store).putSegment([entries(first, first + 3)]);
  const { log, raft, logger, figures, pass } = server(store, role, 6);
  log.lastIndex = 7;
  await pass(20);
  expect(figures.lagMs > 15_000).toBe(role === "leader");
  for (const lastIndex of [10, 12, 20]) {
    log.lastIndex = lastIndex;
    await pass(20);
    expect([store.objects.size, raft.requestSnapshot.mock.calls, figures.isFailing]).toEqual([3, [], true]);
  }
  expect(logger.lines).toContainEqual(expect.stringContaining("started from a copy of the data folders"));

  store.objects.clear();
  await pass(5);
  expect([(await archiveIn(store).segments(0)).at(-1)!.last, figures.isFailing]).toEqual([20, false]);
});

test("a server does not go on behind an entry that a copy of its cluster has stored", async () => {
  const store = new MemoryStore();
  const { log, figures, pass } = server(store, "leader");
  log.lastIndex = 4;
  await pass(5);
  await archiveIn(store).putSegment([rewritten(entries(5, 6), 4)]);
  log.lastIndex = 9;
  await pass(5);
  expect([store.objects.size, figures.isFailing]).toEqual([2, true]);
});

test("a reader does not pass from one cluster's entries to those of its copy", async () => {
  const archive = archiveIn(new MemoryStore());
  await archive.putSegment([entries(1, 4)]);
  await archive.putSegment([rewritten(entries(3, 6), 2)]);
  const [span] = spansOf(await archive.catalog());
  await expect(collect(archive.entries(span, 0))).rejects.toThrow("differ in entry 4");
});

test.each([3, 7, 12, 25])("a store that appears after %i s has a snapshot asked for within 4 s", async (seconds) => {
  const store = new MemoryStore();
  const { log, raft, pass } = server(store, "leader");
  log.lastIndex = 4;
  store.before = () => Promise.reject(new Error("there is no such bucket"));
  await pass(seconds);
  store.before = async () => {};
  await pass(4);
  expect(raft.requestSnapshot).toHaveBeenCalled();
});
