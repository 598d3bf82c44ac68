/** What an operator asks of Raft that takes time. */
import { needlessToRecover, unfitToRecover } from "../core/recovery.js";
import type { Host } from "./host.js";
import type { SnapshotReceiver } from "./snapshot-receiver.js";

const HAND_OVER_POLL_MS = 2;
const ROLL_CALL_POLL_MS = 100;

function sleep({ runtime }: Host, delayMs: number): Promise<void> {
  return new Promise((resolve) => runtime.after(delayMs, resolve));
}

export function refuseRecovery(reason: string | undefined): void {
  if (reason !== undefined) throw new Error(`Force recovery is refused: ${reason}`);
}

/** Gives the old members an upper election timeout to show that they still have a quorum. */
export async function forceRecovery(host: Host, receiver: SnapshotReceiver): Promise<void> {
  const { core, replica, settings } = host;
  const sinceMs = replica.nowMs;
  for (;;) {
    refuseRecovery(host.isStopped() ? "the server is stopping" : unfitToRecover(replica));
    refuseRecovery(needlessToRecover(replica, core.census, sinceMs));
    // A snapshot of the old leader's that landed ahead of the new epoch's log would replace it at the next start.
    if (replica.nowMs - sinceMs >= settings.electionTimeoutMaxMs && !receiver.isBusy) break;
    core.census.askAll();
    host.wake();
    await sleep(host, ROLL_CALL_POLL_MS);
  }
  core.recover();
  host.wake();
}

export async function handOver(host: Host): Promise<void> {
  const { core, replica, settings } = host;
  replica.retired = true;
  if (!core.leader) return;
  const deadlineMs = replica.nowMs + settings.electionTimeoutMinMs;
  // It stays until the successor leads, since the successor may need its vote.
  while (!host.isStopped() && replica.nowMs < deadlineMs && (core.leader || replica.leaderId === undefined)) {
    const { leader } = core;
    if (leader?.isReady) leader.succession.begin();
    if (leader && !leader.succession.isUnderWay) return;
    host.wake();
    await sleep(host, HAND_OVER_POLL_MS);
  }
}
