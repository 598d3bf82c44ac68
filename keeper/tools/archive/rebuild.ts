import type { ArchivedHistory } from "../../server/admin/archive/archived-history.js";
import type { Base } from "../../server/admin/archive/layout.js";
import type { Span } from "../../server/admin/archive/spans.js";
import { DamagedFileError } from "../../../snapshot/index.js";
import { describePoint, type Point } from "./point.js";
import { ReplayToPoint } from "./replay.js";

export function isAtOrBefore(base: Base, point: Point | undefined): boolean {
  return point === undefined || ("zxid" in point ? base.zxid <= point.zxid : base.timeMs <= point.timeMs);
}

export function describeSpans(spans: readonly Span[]): string {
  const time = (timeMs: number): string => describePoint({ timeMs });
  return (
    spans.map(({ bases, lastTimeMs }) => `${time(bases[0].timeMs)} to ${time(lastTimeMs)}`).join(", and ") || "nothing"
  );
}

/** The state at `until`. If the last span ends before that, it is the state at its end, and `reached` is false. */
export async function rebuild(
  archive: ArchivedHistory,
  spans: readonly Span[],
  until?: Point,
  onProgress: (text: string) => void = (): void => undefined,
): Promise<ReplayToPoint> {
  const outOfReach = (reason: string): Error =>
    new Error(
      `The archive cannot reach ${until ? describePoint(until) : "any state"}: ${reason}. It holds ${describeSpans(spans)}.`,
    );
  const at = spans.findLastIndex(({ bases }) => isAtOrBefore(bases[0], until));
  if (at < 0) throw outOfReach("it has no snapshot from then or earlier");
  const span = spans[at];
  const replay = new ReplayToPoint(until);
  onProgress("reading a snapshot");
  await loadNewestSound(
    archive,
    span.bases.filter((base) => isAtOrBefore(base, until)),
    replay,
  );
  try {
    for await (const entry of replay.reached ? [] : archive.entries(span, replay.index)) {
      if (!replay.apply(entry)) break;
      if (entry.index % 64 === 0) onProgress(`log entry ${entry.index} of ${span.lastIndex}`);
    }
  } catch (error) {
    // A segment that cannot be read does not matter if its name says that it begins too late.
    const unread = span.segments.find(({ last }) => last > replay.index);
    if (until && "timeMs" in until && unread?.first === replay.index + 1 && unread.firstMs > until.timeMs)
      return replay;
    const reached = describePoint({ zxid: replay.state.zxid });
    throw new Error(`${(error as Error).message}. What comes before it can be restored, up to ${reached}.`, {
      cause: error,
    });
  }

  const isAtEnd = until !== undefined && "timeMs" in until && until.timeMs <= span.lastTimeMs;
  const next = spans.at(at + 1)?.bases[0];
  if (next !== undefined && !replay.reached && !isAtEnd) {
    const [from, to] = [{ timeMs: span.lastTimeMs, zxid: replay.state.zxid }, next].map(
      ({ timeMs, zxid }) => `${describePoint({ timeMs })} (${describePoint({ zxid })})`,
    );
    throw outOfReach(`it lacks the log between ${from} and ${to}`);
  }
  if (until && "zxid" in until && replay.state.zxid > until.zxid)
    throw outOfReach("no write in this history has that zxid");
  return replay;
}

/** An older snapshot of the span leads to the same state, by more of the log. */
async function loadNewestSound(archive: ArchivedHistory, bases: readonly Base[], replay: ReplayToPoint): Promise<void> {
  for (const base of bases.toReversed()) {
    try {
      if (base.index > 0) await replay.load(base.index, base.timeMs, archive.chunks(base));
      return;
    } catch (error) {
      if (!(error instanceof DamagedFileError) || base === bases[0]) throw error;
    }
  }
}
