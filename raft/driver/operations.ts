/** What an operator asks of Raft that takes time. */
import { NEWEST_VERSION } from "../core/version.js";
import type { Host } from "./host.js";
import type { SnapshotReceiver } from "./snapshot-receiver.js";
import { committedVersion } from "./status.js";

const HAND_OVER_POLL_MS = 2;
const ROLL_CALL_POLL_MS = 100;
/** A leader that has lost its quorum takes up to an upper election timeout to notice, and its followers as long again. */
const SERVING_PATIENCE = 3;

function sleep({ runtime }: Host, delayMs: number): Promise<void> {
  return new Promise((resolve) => runtime.after(delayMs, resolve));
}

export function refuseRecovery(reason: string | undefined): void {
  if (reason !== undefined) throw new Error(`Force recovery is refused: ${reason}`);
}

/** Gives the old members an upper election timeout to show that they still have a quorum. */
export async function forceRecovery(host: Host, receiver: SnapshotReceiver): Promise<void> {
  const { core, settings, runtime } = host;
  const sinceMs = runtime.monotonicMs();
  for (let afresh = true; ; afresh = false) {
    refuseRecovery(host.isStopped() ? "the server is stopping" : undefined);
    host.step({ kind: "rollCall", afresh });
    refuseRecovery(core.objectionToRecovery);
    const timeouts = (runtime.monotonicMs() - sinceMs) / settings.electionTimeoutMaxMs;
    // This server may have missed a change of members, and so not see the quorum that a peer is part of.
    // Its own quorum may be newer than the last answers to the roll call.
    const serving = core.peers.servingPeer() ?? (core.node.serving ? core.node.leaderId : undefined);
    if (serving !== undefined && timeouts >= SERVING_PATIENCE)
      refuseRecovery(`a quorum is alive, with server ${serving}`);
    // A snapshot that is being stored must land first. It may reach past the new history's log, and a start would then
    // take it in place of that log.
    if (serving === undefined && timeouts >= 1 && !receiver.isBusy) return host.step({ kind: "recover" });
    await sleep(host, ROLL_CALL_POLL_MS);
  }
}

export async function raiseVersion(host: Host): Promise<void> {
  const { core, node, settings, runtime } = host;
  if (node.membership === undefined) throw new Error("this server has not joined a cluster");
  const deadlineMs = runtime.monotonicMs() + 2 * settings.electionTimeoutMaxMs;
  host.step({ kind: "raiseVersion" });
  while (committedVersion(node) < NEWEST_VERSION) {
    if (host.isStopped() || runtime.monotonicMs() >= deadlineMs) {
      const laggards = core.leader?.upgrade.laggards ?? [];
      if (laggards.length > 0) throw new Error(`server ${laggards.join(", ")} is down or runs an older release`);
      if (node.leaderId === undefined) throw new Error("there is no leader");
      throw new Error(`the leader, server ${node.leaderId}, did not raise it. Every member must be up and upgraded`);
    }
    await sleep(host, ROLL_CALL_POLL_MS);
  }
}

export async function handOver(host: Host): Promise<void> {
  const { core, node, settings, runtime } = host;
  host.step({ kind: "retire" });
  if (!core.leader) return;
  const deadlineMs = runtime.monotonicMs() + settings.electionTimeoutMinMs;
  // It stays until the successor leads, since the successor may need its vote.
  while (!host.isStopped() && runtime.monotonicMs() < deadlineMs && (core.leader || node.leaderId === undefined)) {
    host.step({ kind: "yieldLeadership" });
    if (core.leader && !core.leader.transfer.isUnderWay) return;
    await sleep(host, HAND_OVER_POLL_MS);
  }
}
