import { Forming, majorityOf } from "../core/membership.js";
import type { Report } from "../core/peers.js";
import type { Host } from "./host.js";

/**
 * Tells the operator if so many voters have lost their data that only a force recovery can help. `earlier` reports date
 * from the time of a leader, which may since have caught their senders up, so they do not count.
 */
export function reportLostMajority(host: Host, earlier: readonly Report[]): void {
  const { core, node } = host;
  const { membership, members } = node;
  if (membership?.forming !== Forming.No || core.election.objectionToStanding() !== undefined) return;
  const answered = core.peers.reports.filter((report) => !earlier.includes(report)).map(({ id }) => id);
  const lost = core.peers.votersWithoutData().filter((id) => answered.includes(id));
  const left = membership.seats.filter(({ id }) => !lost.includes(id)).length;
  if (lost.length === 0 || left >= majorityOf(members)) return;
  // A recovery would be refused.
  if (core.peers.servingPeer() !== undefined) return;
  host.warnSeldom(
    "lost majority",
    `No leader can be elected: server ${lost.join(", ")} has lost its data, and the rest are no majority. ` +
      "If no other server has later data, send rcvr to this one",
  );
}
