import fc from "fast-check";
import { expect, test } from "vitest";
import { DamagedFileError, SectionEncoder } from "../../../../snapshot/index.js";
import { historyName, parseHistoryName, parseSegmentKey, parseSnapshotKey, segmentKey, snapshotKey } from "./layout.js";
import { bytesOfRun, decodeSegment, encodeSegment, SEGMENT_FORMAT } from "./segment.js";
import { entries } from "./testing/fakes.js";

const RUNS = { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 300) };
const decode = (bytes: Buffer, { history = "h", first = 3, last = 6 } = {}) =>
  decodeSegment({ history, segment: { first, last, firstMs: 0, lastMs: 0 }, path: "it" }, [bytes]);
const SOUND = Buffer.concat([...encodeSegment("h", 6, [entries(3, 4), entries(5, 6)])]);

test("a segment with any byte changed, cut short, or under another name is refused", async () => {
  expect(await decode(SOUND)).toEqual(entries(3, 6));
  for (let at = 0; at < SOUND.length; at++) {
    const changed = Buffer.from(SOUND);
    changed[at] ^= 1 << (at % 8);
    for (const bytes of [changed, SOUND.subarray(0, at)]) await expect(decode(bytes)).rejects.toThrow(DamagedFileError);
  }
  for (const name of [{ history: "other" }, { first: 2 }, { first: 4, last: 7 }]) {
    await expect(decode(SOUND, name)).rejects.toThrow(DamagedFileError);
  }
});

test("any bytes under a right checksum are refused as damaged, or are exactly one entry", async () => {
  const bytes = fc.array(fc.oneof(fc.nat(255), { arbitrary: fc.constant(0), weight: 9 }), {
    maxLength: 60,
    size: "max",
  });
  await fc.assert(
    fc.asyncProperty(bytes, async (run) => {
      const encoder = new SectionEncoder(SEGMENT_FORMAT, 3);
      const sections = [Buffer.from("h"), Buffer.from(run)].map((section) => encoder.section(section));
      await decode(Buffer.concat([encoder.preamble, ...sections, encoder.end()]), { last: 3 }).then(
        (decoded) => expect([decoded.length, bytesOfRun(decoded)]).toEqual([1, run.length]),
        (error) => expect(error).toBeInstanceOf(DamagedFileError),
      );
    }),
    RUNS,
  );
});

test("names give back their numbers and sort by index, and an edited name is foreign or means what it says", () => {
  const number = fc.oneof(fc.integer({ min: 1, max: 2000 }), fc.maxSafeNat().filter(Boolean));
  fc.assert(
    fc.property(number, number, number, fc.nat(70), fc.string({ maxLength: 2 }), (a, b, timeMs, at, text) => {
      const segment = { first: Math.min(a, b), last: Math.max(a, b), firstMs: timeMs, lastMs: timeMs };
      expect(segmentKey({ ...segment, last: segment.first }) <= segmentKey(segment)).toBe(true);
      for (const [value, name, parse] of [
        [segment, segmentKey, parseSegmentKey],
        [{ index: a, timeMs, zxid: b }, snapshotKey, parseSnapshotKey],
        [{ cluster: a % 2 ** 48, epoch: at, branch: b % 2 ** 48 }, historyName, parseHistoryName],
      ]) {
        expect(parse(name(value))).toEqual(value);
        const edited = name(value).slice(0, at) + text + name(value).slice(at + 1);
        if (parse(edited) !== undefined) expect(name(parse(edited))).toBe(edited);
      }
    }),
    RUNS,
  );
});
