import { MultiError, RequestError } from "../../client/index.js";
import type { KeeperConfig } from "../../config/types.js";
import { ErrorCode } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import { describePoint, type Point } from "../archive/point.js";
import { ReplayToPoint } from "../archive/replay.js";
import { PastSubtree, type Plan } from "./plan.js";
import { connectAsOperator } from "./server-link.js";
import type { Timeline } from "./timeline.js";

/** The xid and the opcode. */
const REQUEST_HEADER_BYTES = 8;
/** Each round replays what was written during the one before, so the last ends close to the present. */
const CATCH_UP_ROUNDS = 2;

const REFUSALS = new Map<number, string>([
  [ErrorCode.QuotaExceeded, "The subtree as it was would exceed a hard quota"],
  [ErrorCode.OutOfMemory, "The server has too little memory left for this write"],
  [ErrorCode.Unimplemented, "The write needs a feature that this server has switched off"],
  [ErrorCode.NoNode, "The subtree's parent has been deleted since the preview"],
]);

/** Replays the log to the point and then on to the present, and compares the two. It changes nothing. */
export async function planRewind(timeline: Timeline, path: string, to: Point): Promise<Plan> {
  if (timeline.clusterVersion < 2) {
    throw new Error("A rewind needs cluster version 2. Upgrade every server, and then send one of them rver.");
  }
  if (!timeline.reaches(to)) throw new Error(`${describePoint(to)} is out of reach. ${timeline.describeReach()}.`);
  if ("timeMs" in to && to.timeMs > Date.now()) throw new Error(`${describePoint(to)} lies in the future`);
  requireQuorum(timeline);

  let past: PastSubtree | undefined = undefined;
  const replay = new ReplayToPoint(to, { onChange: (change): void => past?.onChange(change) });
  await timeline.load(replay, to);
  for await (const entry of timeline.entries(replay.index)) if (!replay.apply(entry)) break;
  if ("zxid" in to && !replay.reached) {
    throw new Error(
      `${describePoint(to)} lies in the future: the last write has ${describePoint({ zxid: replay.state.zxid })}`,
    );
  }
  past = new PastSubtree(replay.state, path);

  replay.goOn();
  for (let round = 0; round < CATCH_UP_ROUNDS; round++) {
    await timeline.catchUp();
    requireQuorum(timeline);
    for await (const entry of timeline.entries(replay.index)) replay.apply(entry);
  }
  return past.planFrom(replay.state);
}

function requireQuorum(timeline: Timeline): void {
  if (!timeline.isCurrent) throw new Error("The server is out of touch with a leader that has a quorum");
}

export function requireOneRequest({ write, steps }: Plan, { maxRequestBytes }: KeeperConfig): void {
  const body = new Writer();
  write.write(body);
  const bytes = REQUEST_HEADER_BYTES + body.length;
  if (bytes <= maxRequestBytes) return;
  throw new Error(
    `The rewind is too large for one write: its ${steps.length} changes take ${bytes} bytes, and max_request_size is ` +
      `${maxRequestBytes}. Raise that setting, or rewind smaller subtrees one by one. Nothing was changed.`,
  );
}

/** Returns the zxid of the write. */
export async function applyRewind(config: KeeperConfig, path: string, plan: Plan): Promise<number> {
  const client = await connectAsOperator(config);
  try {
    await client.send(plan.write);
    return client.lastZxid;
  } catch (error) {
    throw error instanceof RequestError ? new Error(explain(error, path), { cause: error }) : error;
  } finally {
    await client.close();
  }
}

function explain(error: RequestError, path: string): string {
  if (error instanceof MultiError && error.codes[0] === ErrorCode.BadVersion) {
    return `${path} has changed since the preview, so nothing was changed. Stop whatever writes there, and try again.`;
  }
  const { code, message } = error;
  if (code === ErrorCode.ConnectionLoss || code === ErrorCode.OperationTimeout) {
    return `The server gave no answer (${message}). The rewind is either whole or absent: keeper history shows which.`;
  }
  return `${REFUSALS.get(code) ?? "The write was refused"} (${message}). Nothing was changed.`;
}
