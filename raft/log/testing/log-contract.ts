import fc from "fast-check";
import { expect, test } from "vitest";
import type { LogStore, LogWrite } from "../../ports.js";
import { EntryKind, type Entry } from "../../types.js";

export function entriesFrom(first: number, count: number, { term = 1, bytes = 10 } = {}): Entry[] {
  return Array.from({ length: count }, (_, offset) => ({
    index: first + offset,
    term,
    kind: EntryKind.Proposals,
    timeMs: 1_700_000_000_000 + offset,
    requests: 1 + offset,
    payload: Buffer.alloc(bytes, `${term}/${first + offset}`),
  }));
}

export function write(log: LogStore, change: LogWrite): Promise<void> {
  return new Promise((resolve, reject) => log.write(change, (error) => (error ? reject(error) : resolve())));
}

export async function openLog<Log extends LogStore>(log: Log) {
  const entries: Entry[] = [];
  return { log, entries, ...(await log.open((entry) => entries.push(entry))) };
}

interface TestDisk {
  /** Makes one store after another on the same disk. */
  readonly newLog: () => LogStore;
  readonly readCopy: (name: string) => unknown;
}

/** What every `LogStore` must do. */
export function testLogStore(newDisk: () => TestDisk): void {
  test("a new log is empty, also at the second start", async () => {
    const { newLog } = newDisk();
    for (let start = 0; start < 2; start++) {
      const { log, ...found } = await openLog(newLog());
      expect(found).toEqual({ entries: [], hardState: undefined, damage: undefined });
      await log.close();
    }
  });

  test("read gives one entry at least, then as many as fit", async () => {
    const { log } = await openLog(newDisk().newLog());
    const entries = entriesFrom(2 ** 32 - 2, 5, { bytes: 1000 });
    await write(log, { entries });
    const [first, last] = [entries[0].index, entries[4].index];
    expect(await log.read(first, last, 1)).toEqual(entries.slice(0, 1));
    expect(await log.read(first, last, 2500)).toEqual(entries.slice(0, 2));
    expect(await log.read(first + 1, last - 1, 1 << 20)).toEqual(entries.slice(1, 4));
    await log.close();
  });

  test("a kept copy stays as it was, while the log goes on", async () => {
    const { newLog, readCopy } = newDisk();
    const { log } = await openLog(newLog());
    const first = { hardState: Buffer.from("term 1"), entries: entriesFrom(1, 3) };
    const second = { hardState: Buffer.from("term 2"), entries: entriesFrom(2, 1, { term: 2 }) };
    await write(log, first);
    await log.keepCopy("epoch-1");
    await write(log, { ...second, clear: true });
    await log.keepCopy("epoch-1");
    await log.keepCopy("epoch-2");
    expect(await log.read(2, 2, 1)).toEqual(second.entries);
    await log.trim(2);
    await log.close();
    expect(await readCopy("epoch-1")).toMatchObject({ ...first, damage: undefined });
    expect(await readCopy("epoch-2")).toMatchObject({ ...second, damage: undefined });
  });

  test("appends, truncations, clears, trims and restarts agree with an array", async () => {
    const kind = fc.constantFrom("append", "append", "vote", "truncate", "clear", "trim", "restart");
    const steps = fc.array(fc.record({ kind, at: fc.nat(20), count: fc.nat(4) }), { minLength: 15, maxLength: 25 });
    const property = fc.asyncProperty(steps, async (steps) => {
      const { newLog } = newDisk();
      let { log } = await openLog(newLog());
      let kept: Entry[] = [];
      let hardState: Buffer | undefined;
      let next = 1;
      for (const [term, { kind, at, count }] of [...steps, { kind: "restart", at: 0, count: 0 }].entries()) {
        const chosen = kept[at % kept.length]?.index;
        if (kind === "restart") {
          await log.close();
          const found = await openLog(newLog());
          expect(found).toMatchObject({ entries: kept, hardState, damage: undefined });
          log = found.log;
        } else if (kind === "trim") {
          await log.trim(chosen ?? next - 1);
          kept = kept.filter(({ index }) => index > chosen);
        } else {
          const clear = kind === "clear";
          const truncateFrom = kind === "truncate" ? chosen : undefined;
          if (kind === "vote") hardState = Buffer.from(`term ${term}`);
          next = clear ? at + 1 : (truncateFrom ?? next);
          const entries = entriesFrom(next, count, { term });
          await write(log, { hardState: kind === "vote" ? hardState : undefined, clear, truncateFrom, entries });
          kept = [...kept.filter(({ index }) => !clear && index < next), ...entries];
          next += count;
        }
        if (kept.length > 0) expect(await log.read(kept[0].index, next - 1, 1 << 20)).toEqual(kept);
      }
      await log.close();
    });
    await fc.assert(property, { seed: 1, numRuns: 8 });
  });
}
