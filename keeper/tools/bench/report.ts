import type { BenchResult } from "./run.js";

export type Row = Readonly<Record<string, string | number>>;

/** Rounds to three significant digits, but never drops a digit before the decimal point. */
export function formatNumber(value: number): string {
  return value.toLocaleString("en-US", value >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

/** The first row's keys are the headings. Numbers align right. */
export function formatTable(rows: readonly Row[]): string {
  const columns = Object.entries(rows[0]).map(([heading, first]) => {
    const values = rows.map((row) => row[heading]);
    const cells = [heading, ...values.map((value) => (typeof value === "number" ? formatNumber(value) : value))];
    const width = Math.max(...cells.map((cell) => cell.length));
    return cells.map((cell) => (typeof first === "number" ? cell.padStart(width) : cell.padEnd(width)));
  });
  const lines = columns[0].map((_, line) => columns.map((cells) => cells[line]).join("  "));
  return lines.map((line) => line.trimEnd()).join("\n");
}

export function errorCount({ errors }: BenchResult): number {
  return Object.values(errors).reduce((sum, count) => sum + count, 0);
}

export function rowOf(result: BenchResult): Row {
  const { p50, p90, p99, p999, max } = result.latencyMs;
  return {
    workload: result.workload,
    "requests/s": result.perSecond,
    "p50 ms": p50,
    "p90 ms": p90,
    "p99 ms": p99,
    "p99.9 ms": p999,
    "max ms": max,
    errors: errorCount(result),
  };
}

export function describeLoad(results: readonly BenchResult[]): string {
  const [{ connections, depth, rate }] = results;
  const pace = rate ? `arrivals: ${rate} a second, in flight on each: up to ${depth}` : `in flight on each: ${depth}`;
  const sizes = new Set(results.map(({ valueBytes }) => valueBytes));
  return `connections: ${connections}, ${pace}, value: ${[...sizes].join(" or ")} bytes`;
}
