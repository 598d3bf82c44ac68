/** From one server's counts to its report, and from all servers' reports to `top`. */
import type { ServerId } from "../../../../raft/types.js";
import type { State } from "../../../state/contract.js";
import { sessionName } from "../../sessions/session-name.js";
import { RANKINGS, type TrafficReport } from "./messages.js";
import { addCounts, type Counts, noCounts, ranked } from "./ranking.js";
import type { Rates, SessionRates, SubtreeRates, Top, TopQuery } from "./shapes.js";
import type { Reading } from "./traffic-meter.js";
import { MAX_DEPTH } from "./traffic-window.js";

export const MAX_LIMIT = 100;
/** More than are shown, since a path that leads nowhere may still lead in the sum. */
const SUBTREES_REPORTED = 200;

/** Fills in the defaults, and throws if a value is out of range. */
export function completeQuery({ by = "requests", limit = 10, depth = 3 }: TopQuery): Required<TopQuery> {
  if (!RANKINGS.includes(by)) throw new Error(`by must be one of ${RANKINGS.join(", ")}`);
  for (const [name, value, most] of [["limit", limit, MAX_LIMIT] as const, ["depth", depth, MAX_DEPTH] as const]) {
    if (!Number.isInteger(value) || value < 1 || value > most) throw new Error(`${name} must be from 1 to ${most}`);
  }
  return { by, limit, depth };
}

const parentOf = (path: string): string => path.slice(0, path.lastIndexOf("/")) || "/";
const depthOf = (path: string): number => path.split("/").length - 1;

/** Whether a client with no identity could come upon the path by listing from the root, and may read it if it exists. */
function isPublic(state: State, path: string): boolean {
  if (state.isReadableByAll(path) === false) return false;
  for (let node = path; node !== "/";) if (!state.isReadableByAll((node = parentOf(node)))) return false;
  return true;
}

/** Without a `state` to check ACLs in, it names no path. */
export function reportTraffic(reading: Reading, query: Required<TopQuery>, state: State | undefined): TrafficReport {
  const { total, sessions, subtrees } = reading.window;
  const shown: SubtreeRates[] = [];
  for (const row of ranked(subtrees.rows.values(), query.by)) {
    if (state === undefined || shown.length === SUBTREES_REPORTED) break;
    if (depthOf(row.path) <= query.depth && isPublic(state, row.path)) shown.push(row);
  }
  return {
    kind: "traffic",
    windowMs: reading.windowMs,
    total,
    sessions: ranked(sessions.rows.values(), query.by)
      .slice(0, query.limit)
      .map((row) => ({ ...row, id: sessionName(row) })),
    subtrees: shown,
  };
}

function perSecond({ writes, reads, bytes }: Rates, windowMs: number): Rates {
  const scale = 1000 / Math.max(1, windowMs);
  return { writes: writes * scale, reads: reads * scale, bytes: bytes * scale };
}

/** Leaves out a path whose requests all went to one subtree below it, since it would only repeat that row. */
function withoutRepeats(rows: ReadonlyMap<string, SubtreeRates>): SubtreeRates[] {
  const repeats = new Set<SubtreeRates>();
  for (const row of rows.values()) {
    const parent = depthOf(row.path) > 1 ? rows.get(parentOf(row.path)) : undefined;
    if (parent?.writes === row.writes && parent.reads === row.reads) repeats.add(parent);
  }
  return [...rows.values()].filter((row) => !repeats.has(row));
}

export function mergeTraffic(
  reports: ReadonlyMap<ServerId, TrafficReport | undefined>,
  query: Required<TopQuery>,
): Top {
  const total = noCounts();
  const missing: ServerId[] = [];
  const sessions: SessionRates[] = [];
  const subtrees = new Map<string, Counts & { readonly path: string }>();
  let longestMs = 0;
  for (const [serverId, report] of reports) {
    if (report === undefined) {
      missing.push(serverId);
      continue;
    }
    const { windowMs } = report;
    longestMs = Math.max(longestMs, windowMs);
    addCounts(total, perSecond(report.total, windowMs));
    for (const row of report.sessions) {
      sessions.push({ id: row.id, address: row.address, serverId, ...perSecond(row, windowMs) });
    }
    for (const row of report.subtrees) {
      const sum = subtrees.get(row.path) ?? { path: row.path, ...noCounts() };
      subtrees.set(row.path, sum);
      addCounts(sum, perSecond(row, windowMs));
    }
  }
  return {
    windowMs: longestMs,
    missing,
    total,
    sessions: ranked(sessions, query.by).slice(0, query.limit),
    subtrees: ranked(withoutRepeats(subtrees), query.by).slice(0, query.limit),
  };
}
