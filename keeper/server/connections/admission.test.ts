import { expect, test } from "vitest";
import { Rig, TIMEOUT_MS } from "../testing/rig.js";

/** A client moves its session, and the claim takes this long to be applied. The leader is silent from then on. */
function resumeSlowly(delayMs: number) {
  const rig = new Rig();
  const { session } = rig.connect();
  const claims: Buffer[] = [];
  rig.replica.raft.propose = (payload) => void claims.push(payload);
  const socket = rig.connect(session);
  rig.pass(delayMs);
  rig.inTouch = false;
  rig.commit(claims[0]);
  rig.settle();
  return { rig, socket };
}

test("a handshake whose claim is fresh is answered at once", () => {
  expect(resumeSlowly(TIMEOUT_MS / 4 - 100).socket.frames).toHaveLength(1);
});

test("a handshake whose claim is stale is answered only once the leader has confirmed the session", () => {
  const { rig, socket } = resumeSlowly(TIMEOUT_MS / 4);
  expect(socket.frames).toHaveLength(0);
  rig.inTouch = true;
  rig.settle();
  expect([socket.frames.length, socket.closed]).toEqual([1, false]);
});
