import { SEED_INDEX } from "../../../raft/offline.js";
import { type ArchivedHistory, historiesIn, refuseLaterLayout } from "../../server/admin/archive/archived-history.js";
import { parseHistoryName, type Segment } from "../../server/admin/archive/layout.js";
import type { ObjectStore } from "../../server/admin/archive/object-store.js";
import { type Span, spansOf } from "../../server/admin/archive/spans.js";
import { describePoint, type Point } from "./point.js";
import { describeSpans, isAtOrBefore } from "./rebuild.js";

export interface ListedHistory {
  readonly archive: ArchivedHistory;
  readonly spans: readonly Span[];
  /** It lies beyond the last span if entries before it are missing. */
  readonly lastSegment: Segment | undefined;
}

export async function listHistories(store: ObjectStore): Promise<ListedHistory[]> {
  const listed: ListedHistory[] = [];
  try {
    await refuseLaterLayout(store);
    for (const archive of await historiesIn(store)) {
      const catalog = await archive.catalog();
      listed.push({ archive, spans: spansOf(catalog), lastSegment: catalog.segments.at(-1) });
    }
  } catch (error) {
    throw new Error(`Cannot read the archive at ${store.location}: ${(error as Error).message}`, { cause: error });
  }
  if (listed.length === 0) throw new Error(`There is no archive at ${store.location}`);
  return listed;
}

export function describeHistories(histories: readonly ListedHistory[]): string {
  return histories.map(({ archive, spans }) => `  ${archive.name}  ${describeSpans(spans)}`).join("\n");
}

/** The one with that name, or else the one that was in use at `until`. It never guesses between two clusters. */
export function chooseHistory(histories: readonly ListedHistory[], until?: Point, name?: string): ListedHistory {
  const refusal = (reason: string): Error => new Error(`${reason}. It holds:\n${describeHistories(histories)}`);
  if (name !== undefined) {
    const named = histories.find(({ archive }) => archive.name === name);
    if (named === undefined) throw refusal(`The archive has no history ${JSON.stringify(name)}`);
    return named;
  }
  if (histories.length === 1) return histories[0];

  const begun = histories.filter(
    ({ spans }) => until === undefined || (spans[0] && isAtOrBefore(spans[0].bases[0], until)),
  );
  if (begun.length === 0) throw refusal(`The archive does not go back to ${describePoint(until!)}`);
  const latest = begun.find((history) => begun.every((other) => other === history || succeeds(history, other)));
  if (latest === undefined || histories.some((other) => !begun.includes(other) && isRival(other, latest, until!)))
    throw refusal("The archive has several histories that could be meant. Name one with --history");
  return latest;
}

/** A history that cannot be restored at `until` may have been in use then all the same, and been pruned since. */
function isRival(other: ListedHistory, chosen: ListedHistory, until: Point): boolean {
  const [otherId, chosenId] = [other, chosen].map(({ archive }) => parseHistoryName(archive.name)!);
  const reachesItsFounding = (other.spans.at(0)?.bases[0].index ?? Infinity) <= SEED_INDEX;
  if (reachesItsFounding) return false;
  return otherId.cluster !== chosenId.cluster || ("timeMs" in until && until.timeMs > chosen.spans.at(-1)!.lastTimeMs);
}

/** A force recovery that failed can leave a later epoch beside the one that went on. */
function succeeds(later: ListedHistory, earlier: ListedHistory): boolean {
  const [laterId, earlierId] = [later, earlier].map(({ archive }) => parseHistoryName(archive.name)!);
  const [laterEndMs, earlierEndMs] = [later, earlier].map(({ spans }) => spans.at(-1)?.lastTimeMs ?? 0);
  return laterId.cluster === earlierId.cluster && laterId.epoch > earlierId.epoch && laterEndMs >= earlierEndMs;
}
