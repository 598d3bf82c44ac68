import type { Entry } from "../../../raft/types.js";
import { OpCode } from "../../protocol/codes.js";
import { formatZxid } from "../../protocol/zxid.js";
import { sessionName } from "../../server/sessions/session-name.js";
import { isImplied } from "../../state/access/identities.js";
import { printableDigestUser } from "../../state/access/printable-user.js";
import type { Change, Identity, Session } from "../../state/contract.js";
import type { Point } from "../archive/point.js";
import { ReplayToPoint } from "../archive/replay.js";
import type { Timeline } from "./timeline.js";

/** What `keeper history --json` prints for each change. */
export interface ChangeRecord {
  readonly time: string;
  readonly zxid: string;
  readonly operation: Change["operation"];
  readonly path: string;
  /** Null if a client asked for this change alone. */
  readonly cause: string | null;
  readonly session: string | null;
  readonly address: string | null;
  readonly identities: readonly string[];
}

export interface ChangeFilter {
  readonly path: string;
  readonly since?: Point;
  readonly session?: bigint;
}

const CAUSES = new Map<Change["cause"], string>([
  [OpCode.Multi, "multi"],
  [OpCode.ExtendedMulti, "multi"],
  [OpCode.RemoveRecursive, "removeRecursive"],
  ["sessionEnd", "closeSession"],
  ["reap", "reap"],
  ["clearAcls", "clearAcls"],
  ["membership", "membership"],
]);

export function isWithin(path: string, top: string): boolean {
  return path.startsWith(top) && (path.length === top.length || top === "/" || path[top.length] === "/");
}

/** Oldest first, in batches. The log holds requests, so only applying them again tells what each has changed. */
export async function* listChanges(timeline: Timeline, filter: ChangeFilter): AsyncGenerator<ChangeRecord[]> {
  const { since } = filter;
  const sinceMs = since && "timeMs" in since ? since.timeMs : -Infinity;
  const sinceZxid = since && "zxid" in since ? since.zxid : -Infinity;
  const found: ChangeRecord[] = [];
  let entry: Entry;
  let ended: Session | undefined;
  const replay = new ReplayToPoint(undefined, {
    // An expiry announces itself before it deletes the ephemeral nodes, and a client's own close after that.
    onSessionEnded: (session): void => void (ended = session),
    onChange(change): void {
      const { path, zxid, session } = change;
      if (!isWithin(path, filter.path) || isWithin(path, "/keeper") || zxid < sinceZxid || entry.timeMs < sinceMs)
        return;
      if (filter.session !== undefined && session?.id !== filter.session) return;
      found.push(recordOf(change, entry.timeMs, session !== undefined && session === ended));
    },
  });
  await timeline.load(replay, since && ("zxid" in since ? { zxid: sinceZxid - 1 } : { timeMs: sinceMs - 1 }));
  for await (entry of timeline.entries(replay.index)) {
    replay.apply(entry);
    if (found.length > 0) yield found.splice(0);
  }
}

function recordOf(
  { operation, path, zxid, cause, session }: Change,
  timeMs: number,
  hasExpired: boolean,
): ChangeRecord {
  const identities = session?.identities ?? [];
  return {
    time: new Date(timeMs).toISOString(),
    zxid: formatZxid(zxid),
    operation,
    path,
    cause: hasExpired ? "expireSession" : (CAUSES.get(cause) ?? null),
    session: session ? sessionName(session) : null,
    address: identities.find(({ scheme }) => scheme === "ip")?.id ?? null,
    identities: namesOf(identities),
  };
}

const names = new WeakMap<readonly Identity[], string[]>();

function namesOf(identities: readonly Identity[]): string[] {
  const known = names.get(identities);
  if (known) return known;
  const shown = identities.filter((identity) => identity.scheme !== "ip" && !isImplied(identity)).map(nameOf);
  names.set(identities, shown);
  return shown;
}

/** A digest's hash would let the reader guess the password. */
function nameOf(identity: Identity): string {
  const { scheme, id } = identity;
  const name = scheme === "digest" ? printableDigestUser(identity) : id;
  return name === "" ? scheme : `${scheme}:${name}`;
}
