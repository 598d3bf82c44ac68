import fc from "fast-check";
import { expect, test } from "vitest";
import { LogShipper } from "./log-shipper.js";
import { spansOf } from "./spans.js";
import { archiveIn, collect, entries, FakeLog, MemoryStore, recordingLogger } from "./testing/fakes.js";

/** Three servers and one store, on a clock that moves a second at a time. */
class Scene {
  nowMs = 0;
  leader = 0;
  down = new Set<number>();
  gaps = 0;
  store = new MemoryStore();
  archive = archiveIn(this.store);
  logger = recordingLogger();
  logs = [0, 1, 2].map(() => new FakeLog());
  shippers = this.logs.map((_, id) => this.start(id));

  start(id: number) {
    const onNewRun = (isAfterGap) => (this.gaps += Number(isAfterGap));
    return new LogShipper({ ...this, log: this.logs[id], nowMs: () => this.nowMs, onNewRun });
  }

  commit(count: number) {
    const lastIndex = Math.max(...this.logs.map((log) => log.lastIndex)) + count;
    for (const [id, log] of this.logs.entries()) if (!this.down.has(id)) log.lastIndex = lastIndex;
    return lastIndex;
  }

  /** Each server trims all that it may. */
  async pass(seconds = 1) {
    for (; seconds > 0; seconds--) {
      this.nowMs += 1000;
      const work = this.shippers.map(async (shipper, id) => {
        if (this.down.has(id)) return;
        const log = this.logs[id];
        log.firstIndex = Math.max(log.firstIndex, Math.min(shipper.archivedIndex + 1, log.lastIndex));
        shipper.noteCommits();
        if (shipper.isDue(id === this.leader)) await shipper.ship(id === this.leader);
      });
      await Promise.allSettled(work);
    }
  }

  async end() {
    return spansOf(await this.archive.catalog()).at(0)?.lastIndex ?? 0;
  }
}

test("in a healthy cluster only the leader stores, every three seconds, and an idle one asks nothing", async () => {
  const scene = new Scene();
  for (let second = 0; second < 60; second++) await scene.pass(Math.sign(scene.commit(5)));
  expect(scene.store.objects.size).toBe(20);
  expect(scene.shippers.map(({ shippedAtMs }) => shippedAtMs > 0)).toEqual([true, false, false]);
  await scene.pass(10);
  let calls = 0;
  scene.store.before = async () => void calls++;
  await scene.pass(60);
  expect([calls, ...scene.shippers.map(({ lagMs }) => lagMs)]).toEqual([0, 0, 0, 0]);
});

test.each([0, 1, 2, 3, 4, 5, 6])("survivors with no leader store the last entries within 10 s (%i)", async (phase) => {
  const scene = new Scene();
  const committed: number[] = [];
  for (let second = 0; second < 40; second++) {
    if (second === 12 + phase) scene.down.add(0);
    committed.push(scene.commit(second < 12 + phase ? 1 : 0));
    await scene.pass();
    expect(await scene.end()).toBeGreaterThanOrEqual(committed.at(-9) ?? 0);
  }
});

test("a leader that caught up from a snapshot leaves the entries that it lacks to the others", async () => {
  const scene = new Scene();
  scene.commit(2);
  await scene.pass(3);
  scene.commit(10);
  scene.logs[0].firstIndex = 9;
  await scene.pass(10);
  expect([await scene.end(), scene.gaps]).toEqual([12, 0]);
});

test("entries that no server holds are reported once, and the log goes on behind them", async () => {
  const scene = new Scene();
  scene.commit(2);
  await scene.pass(3);
  scene.commit(10);
  for (const log of scene.logs) log.firstIndex = 9;
  await scene.pass(30);
  expect((await scene.archive.segments(0)).map(({ first, last }) => `${first}-${last}`)).toEqual(["1-2", "9-12"]);
  expect([scene.gaps, scene.logger.lines]).toEqual([1, [expect.stringContaining("lacks log entries 3 to 8")]]);
});

test("entries that were read while the server joined another history are not stored", async () => {
  const scene = new Scene();
  const [log] = scene.logs;
  scene.commit(2);
  scene.store.before = async () => void (log.history = { ...log.history, epoch: 1 });
  await expect(scene.shippers[0].ship(true)).rejects.toThrow("another history");
  expect(scene.store.objects.size).toBe(0);
});

test("through elections, restarts and failing calls, the archive comes to hold every entry", async () => {
  const step = fc.record({ writes: fc.nat(7), leader: fc.nat(3), restarts: fc.nat(9), failures: fc.nat(255) });
  await fc.assert(
    fc.asyncProperty(fc.array(step, { maxLength: 60, size: "max" }), async (steps) => {
      const scene = new Scene();
      for (const { writes, leader, restarts, failures } of steps) {
        let call = 0;
        scene.store.before = async () => {
          if (failures & (1 << call++)) throw new Error("away");
        };
        scene.leader = leader;
        if (restarts < 3) scene.shippers[restarts] = scene.start(restarts);
        scene.commit(writes);
        await scene.pass();
      }
      scene.store.before = async () => {};
      const last = scene.commit(1);
      await scene.pass(10);
      const [span, ...others] = spansOf(await scene.archive.catalog());
      expect([others, scene.gaps]).toEqual([[], 0]);
      expect(await collect(scene.archive.entries(span, 0))).toEqual(entries(1, last));
    }),
    { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 30) },
  );
});
