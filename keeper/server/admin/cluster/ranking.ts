import type { Rates, TopQuery } from "./shapes.js";

export type Ranking = NonNullable<TopQuery["by"]>;
export type Counts = { -readonly [Name in keyof Rates]: number };

export const noCounts = (): Counts => ({ writes: 0, reads: 0, bytes: 0 });

export function addCounts(sum: Counts, { writes, reads, bytes }: Rates): void {
  sum.writes += writes;
  sum.reads += reads;
  sum.bytes += bytes;
}

export function measure(rates: Rates, by: Ranking): number {
  return by === "requests" ? rates.reads + rates.writes : rates[by];
}

/** The busiest first, and none that has nothing of this measure. */
export function ranked<Row extends Rates>(rows: Iterable<Row>, by: Ranking): Row[] {
  return [...rows].filter((row) => measure(row, by) > 0).sort((a, b) => measure(b, by) - measure(a, by));
}
