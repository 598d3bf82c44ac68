import { expect, onTestFinished, test } from "vitest";
import { NEWEST_VERSION } from "../../raft/offline.js";
import { ErrorCode, OpCode } from "../protocol/codes.js";
import { Writer } from "../protocol/writer.js";
import { requestKind, WRITE_VERSIONS } from "../state/index.js";
import { MULTI_PARTS, WRITES } from "../state/operations/catalogue.js";
import { beginCommand } from "./proposals/commands.js";
import { create, get, Rig, set } from "./testing/rig.js";

const NEW_OPCODE = 900;
const newWrite = (path, data) => [NEW_OPCODE, set(path, data)[1]];

function forgetOpcode() {
  WRITES.delete(NEW_OPCODE);
  WRITE_VERSIONS.delete(NEW_OPCODE);
}

/** A server whose build has one more write, which acts like setData. */
function newerBuild(listedAtVersion) {
  WRITES.set(NEW_OPCODE, WRITES.get(OpCode.SetData));
  if (listedAtVersion) WRITE_VERSIONS.set(NEW_OPCODE, listedAtVersion);
  onTestFinished(forgetOpcode);
  const rig = new Rig();
  const client = rig.connect();
  const exchange = (...requests) => (client.send(...requests), rig.settle(), client.takeReplies());
  expect(exchange(create("/a", "old"))).toEqual(["ok"]);
  return { rig, client, exchange };
}

test("the lists agree with the catalogue", () => {
  const writes = Object.values(OpCode).filter((opcode) => requestKind(opcode) === "write");
  expect(new Set(WRITE_VERSIONS.keys())).toEqual(new Set([...writes, OpCode.Close, OpCode.Auth]));
  expect(Math.max(...WRITE_VERSIONS.values())).toBeLessThanOrEqual(NEWEST_VERSION);
  expect([...MULTI_PARTS.keys()].sort((a, b) => a - b)).toEqual([1, 2, 5, 13, 15, 19, 21, 501, 502, 503, 504, 505]);
});

test("a write that is only in the catalogue does not reach the log", () => {
  const { rig, exchange } = newerBuild();
  rig.inTouch = false;
  expect(exchange(newWrite("/a", "new"), get("/a"))).toEqual([ErrorCode.Unimplemented, "old"]);
  expect(rig.proposals).toEqual([]);
});

test("a listed write is refused until the cluster has reached its version", () => {
  const { rig, exchange } = newerBuild(2);
  expect(exchange(newWrite("/a", "new"), get("/a"))).toEqual([ErrorCode.Unimplemented, "old"]);
  rig.status.clusterVersion = 2;
  rig.replica.onStatusChange();
  expect(exchange(newWrite("/a", "new"), get("/a"))).toEqual(["ok", "new"]);
});

test("an unknown opcode in the log is named with its entry, and nothing after it is applied or answered", () => {
  const { rig, client, exchange } = newerBuild(1);
  rig.inTouch = false;
  exchange(newWrite("/a", "new"), create("/b"));
  forgetOpcode();
  const { zxid } = rig.replica.state;
  expect(() => rig.commit(rig.proposals[0])).toThrow(/log entry 3 holds a command of opcode 900, .*newer version/);
  expect([rig.replica.state.zxid, rig.replica.appliedIndex, client.takeReplies()]).toEqual([zxid, 2, []]);
});

test.each([
  ["kind 77", [1, 77, 0, 0, 0, 0]],
  ["format version 2", [2, 1, 0, 0, 0, 0]],
])("a command of %s in the log is named with its entry", (what, bytes) => {
  expect(() => new Rig().commit(Buffer.from(bytes))).toThrow(`log entry 1 holds a command of ${what},`);
});

test("a command of a kind that is not listed cannot be made", () => {
  expect(() => beginCommand(new Writer(), 77, NEWEST_VERSION)).toThrow("kind 77 may not be used");
});
