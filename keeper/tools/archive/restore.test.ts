import fc from "fast-check";
import { describe, expect, test } from "vitest";
import type { Entry } from "../../../raft/types.js";
import { SectionEncoder, SNAPSHOT_FORMAT } from "../../../snapshot/index.js";
import { archiveIn, entries, MemoryStore } from "../../server/admin/archive/testing/fakes.js";
import { create, Rig } from "../../server/testing/rig.js";
import { chooseHistory, listHistories } from "./choose-history.js";
import { describePoint, parsePoint, type Point } from "./point.js";
import { rebuildExactly } from "./restore.js";

/** Each of six seconds has an entry of three creates, in a segment of its own. The second and fourth have snapshots. */
async function archiveOfSixSeconds(stampOf = (timeMs: number) => timeMs) {
  const store = new MemoryStore();
  const archive = archiveIn(store);
  const rig = new Rig();
  const { replica } = rig;
  const log: Entry[] = [];
  const apply = replica.apply.bind(replica);
  replica.apply = (entry) =>
    Boolean(log.push({ ...entry, requests: 1, timeMs: stampOf(entry.timeMs) })) && apply(entry, undefined);
  const socket = rig.connect();
  const start = { zxid: replica.state.zxid, znodes: replica.state.counts().znodes };
  for (let second = 1; second <= 6; second++) {
    rig.nowMs = second * 1000;
    socket.send(...["a", "b", "c"].map((name) => create(`/${name}${second}`)));
    rig.settle();
    await archive.putSegment([log.splice(0)]);
    if (second !== 2 && second !== 4) continue;
    const encoder = new SectionEncoder(SNAPSHOT_FORMAT, replica.appliedIndex);
    const capture = replica.state.capture();
    const pieces = [encoder.preamble, encoder.section(Buffer.from("header"))];
    for (let chunk; (chunk = capture.next());) pieces.push(encoder.section(chunk));
    capture.release();
    const base = { index: replica.appliedIndex, timeMs: rig.nowMs, zxid: replica.state.zxid };
    await archive.putSnapshot(base, [...pieces, encoder.end()]);
  }
  const replay = async (until?: Point) => rebuildExactly((await listHistories(store))[0], until);
  const rebuild = async (until?: Point) => (await replay(until)).state;
  const createsAt = async (until?: Point) => (await rebuild(until)).counts().znodes - start.znodes;
  const keyOf = (pattern: RegExp) => [...store.objects.keys()].find((key) => pattern.test(key))!;
  const damage = (pattern: RegExp) => (store.objects.get(keyOf(pattern))![40] ^= 1);
  const lose = (pattern: RegExp) => store.objects.delete(keyOf(pattern));
  return { start, digest: replica.state.digest, replay, rebuild, createsAt, damage, lose };
}

test("every zxid and every millisecond gives exactly the writes up to it", async () => {
  const { start, digest, rebuild, createsAt } = await archiveOfSixSeconds();
  for (let count = 1; count <= 18; count++) expect(await createsAt({ zxid: start.zxid + count })).toBe(count);
  for (let second = 1; second <= 6; second++) {
    expect(await createsAt({ timeMs: second * 1000 - 1 })).toBe(3 * second - 3);
    expect(await createsAt({ timeMs: second * 1000 })).toBe(3 * second);
  }
  expect([(await rebuild()).digest, (await rebuild({ timeMs: 1e9 })).digest]).toEqual([digest, digest]);
  await expect(rebuild({ zxid: start.zxid + 19 })).rejects.toThrow("it ends at zxid");
});

test("the time that a restore names gives the same state again, also after the clock has stepped back", async () => {
  const { replay } = await archiveOfSixSeconds((timeMs) => (timeMs === 6000 ? 4500 : timeMs));
  const first = await replay();
  const second = await replay({ timeMs: first.timeMs });
  expect([second.state.digest, second.timeMs]).toEqual([first.state.digest, first.timeMs]);
});

test("an earlier state is never passed off as the one that was asked for", async () => {
  const { createsAt, lose } = await archiveOfSixSeconds();
  for (const pattern of [/-1000\.log/, /-3000\.log/, /-5000\.log/]) lose(pattern);
  await expect(createsAt({ timeMs: 1500 })).rejects.toThrow("no snapshot from then or earlier");
  await expect(createsAt({ timeMs: 3500 })).rejects.toThrow("it lacks the log between");
  for (const until of [undefined, { timeMs: 5500 }]) await expect(createsAt(until)).rejects.toThrow("is missing");
  expect([await createsAt({ timeMs: 2000 }), await createsAt({ timeMs: 4000 })]).toEqual([6, 12]);
});

test("a damaged snapshot is passed over, and a damaged segment is named", async () => {
  const { createsAt, damage } = await archiveOfSixSeconds();
  damage(/-4000-\d+\.snap/);
  expect(await createsAt()).toBe(18);
  damage(/-6000\.log/);
  await expect(createsAt()).rejects.toThrow(/-6000\.log is damaged.*can be restored, up to zxid/);
  expect(await createsAt({ timeMs: 5000 })).toBe(15);
});

describe("of several histories", () => {
  async function choose(plan: [id: object, fromSecond: number, toSecond: number][], until?: Point, name?: string) {
    const store = new MemoryStore();
    for (const [id, first, last] of plan) {
      await archiveIn(store, id).putSnapshot({ index: first, timeMs: first * 1000, zxid: first }, []);
      await archiveIn(store, id).putSegment([entries(first + 1, last)]);
    }
    return chooseHistory(await listHistories(store), until, name).archive.name;
  }
  const FIRST = "000000000abc-0-000000000001";
  const afterFirst = (id: object, toSecond = 9) => [
    [{}, 1, 5],
    [id, 3, toSecond],
  ];

  test("the latest epoch that had begun is taken", async () => {
    expect(await choose(afterFirst({ epoch: 1 }))).toBe("000000000abc-1-000000000001");
    expect(await choose(afterFirst({ epoch: 1 }), { timeMs: 2000 })).toBe(FIRST);
    await expect(choose(afterFirst({ epoch: 1 }), { timeMs: 1 })).rejects.toThrow("does not go back");
  });

  test("another cluster, another founding or a recovery that was outlived needs a name", async () => {
    for (const plan of [afterFirst({ cluster: 7 }), afterFirst({ branch: 2 }), afterFirst({ epoch: 1 }, 4)]) {
      await expect(choose(plan)).rejects.toThrow(new RegExp(`--history.*${FIRST}  1970`, "s"));
      expect(await choose(plan, undefined, FIRST)).toBe(FIRST);
    }
    await expect(choose(afterFirst({ epoch: 1 }), undefined, "typo")).rejects.toThrow('no history "typo"');
  });

  test("a moment that one has pruned is not answered from another", async () => {
    const prunedBefore8 = (id: object) => [
      [{}, 1, 5],
      [id, 8, 9],
    ];
    await expect(choose(prunedBefore8({ cluster: 7 }), { timeMs: 4000 })).rejects.toThrow("--history");
    await expect(choose(prunedBefore8({ epoch: 1 }), { timeMs: 7000 })).rejects.toThrow("--history");
  });

  test("a cluster that was founded later is no candidate", async () => {
    const store = new MemoryStore();
    await archiveIn(store).putSegment([entries(1, 5)]);
    await archiveIn(store, { cluster: 7 }).putSnapshot({ index: 1, timeMs: 9000, zxid: 100 }, []);
    expect(chooseHistory(await listHistories(store), { timeMs: 7000 }).archive.name).toBe(FIRST);
  });
});

test("an empty place, and a later layout, are refused", async () => {
  const store = new MemoryStore();
  await expect(listHistories(store)).rejects.toThrow("There is no archive at memory/");
  await archiveIn(store).putSegment([entries(1, 1)]);
  await store.put("v2/x/y", []);
  await expect(listHistories(store)).rejects.toThrow("layout version 2");
});

test("a point is a zxid, a time or an age, and any other text is refused by name", () => {
  expect(["0x1f4", " 500 ", "10m", "1970-01-01T01:00:01+01:00"].map((text) => parsePoint(text, 601_000))).toEqual([
    ...Array(2).fill({ zxid: 500 }),
    ...Array(2).fill({ timeMs: 1000 }),
  ]);
  for (const text of ["", "2026-02-30", "2026-03-01T25:00", "-1", "9".repeat(20)]) {
    expect(() => parsePoint(text)).toThrow("neither a time");
  }
  const samples = fc.constantFrom("2026-03-01T12:00:00.5+01:00", "2026-03-01 12:00 UTC", "10m ago", "0x1f4");
  fc.assert(
    fc.property(samples, fc.nat(28), fc.nat(3), fc.string({ maxLength: 3 }), (sample, at, cut, text) => {
      let point: Point;
      try {
        point = parsePoint(sample.slice(0, at) + text + sample.slice(at + cut));
      } catch (error) {
        return void expect(error.message).toContain("neither a time");
      }
      expect(parsePoint(describePoint(point).replace("zxid ", ""))).toEqual(point);
    }),
    { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 300) },
  );
});
