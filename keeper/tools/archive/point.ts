/** A moment in a cluster's life. It includes the writes of that very millisecond, or the write with that zxid. */
export type Point = { readonly timeMs: number } | { readonly zxid: number };

const UNIT_MS: Record<string, number> = { s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const ZXID = /^(0x[\da-f]+|\d+)$/i;
const AGO = /^(\d+) ?([smhd])(?: ago)?$/;
const TIME = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d+)?)?) ?(Z|UTC|[+-]\d\d:?\d\d)?)?$/i;

export function parsePoint(written: string, nowMs = Date.now()): Point {
  const text = written.trim();
  if (ZXID.test(text) && Number.isSafeInteger(Number(text))) return { zxid: Number(text) };
  const ago = AGO.exec(text);
  const timeMs = ago ? nowMs - Number(ago[1]) * UNIT_MS[ago[2]] : parseTime(text);
  if (timeMs >= 0) return { timeMs };
  throw new Error(
    `${JSON.stringify(written)} is neither a time, such as 2026-03-01T12:00:00Z or 10m for ten minutes ago, ` +
      "nor a zxid, such as 0x1f4",
  );
}

/** NaN unless it is a time. One without a zone is local. */
function parseTime(text: string): number {
  const [, day, time = "00:00", zone = ""] = TIME.exec(text) ?? [];
  // Date would take 30 February for a day in March.
  if (day === undefined || new Date(day).getUTCDate() !== Number(day.slice(-2))) return NaN;
  return Date.parse(`${day}T${time}${/^[zu]/i.test(zone) ? "Z" : zone}`);
}

export function describePoint(point: Point): string {
  return "zxid" in point ? `zxid 0x${point.zxid.toString(16)}` : new Date(point.timeMs).toISOString();
}
