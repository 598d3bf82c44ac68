import { expect, test } from "vitest";
import { op } from "../../client/index.js";
import { digestIdentity, Rig } from "../testing/rig.js";

const member = (id, fields = {}) => ({ id, host: `host${id}`, port: 9234, voter: true, priority: 1, ...fields });

function cluster(members = [member(1), member(2, { priority: 5 })]) {
  const rig = new Rig();
  rig.state.setMembers(members, rig.nowMs);
  const visitor = rig.connect();
  return { state: rig.state, visitor, text: (request) => String(visitor.send(request).data) };
}

test("both config nodes show the members, and fire their watches when those change", () => {
  const { state, visitor, text } = cluster([member(2, { voter: false, host: "::1" }), member(1)]);
  expect(text(op.getData("/keeper/config", { watch: true }))).toBe(
    "server.1=host1:9234;participant;1\nserver.2=[::1]:9234;learner;1",
  );
  expect(text(op.getData("/zookeeper/config", { watch: true }))).toBe(
    "server.1=host1:9234:0:participant\nserver.2=[::1]:9234:0:observer\nversion=1",
  );
  state.setMembers(state.members.toReversed(), 0);
  expect(visitor.heard()).toEqual([]);
  state.setMembers([member(1, { clientAddress: "host1:2181" })], 0);
  expect(visitor.heard()).toEqual(["DataChanged /zookeeper/config", "DataChanged /keeper/config"]);
  expect(text(op.getData("/zookeeper/config"))).toBe("server.1=host1:9234:0:participant;host1:2181\nversion=3");
});

test.each([
  ["server.3=host3:9234", member(3)],
  ["server.3=host3:9234;learner", member(3, { voter: false })],
  ["server.3=[::1]:9234;participant;7", member(3, { host: "::1", priority: 7 })],
  ["server.3=host3:9234:3888", member(3)],
  ["server.3=host3:9234:3888;2181", member(3, { clientAddress: "0.0.0.0:2181" })],
  ["server.3=host3:9234:3888:observer;host3:2181", member(3, { voter: false, clientAddress: "host3:2181" })],
])("%s joins", (joining, expected) => {
  const { state, visitor } = cluster();
  visitor.send(op.reconfig({ joining }));
  expect(state.targetMembers).toEqual([...state.members, expected]);
});

test("the reply lists the intended members in the syntax of the request", () => {
  expect(cluster().text(op.reconfig({ joining: "server.3=host3:9234", leaving: "1, 2" }))).toBe(
    "server.3=host3:9234;participant;1",
  );
  expect(cluster().text(op.reconfig({ newMembers: "server.3=host3:9234:3888" }))).toBe(
    "server.3=host3:9234:0:participant\nversion=1",
  );
  expect(cluster().text(op.reconfig({ joining: "", leaving: "1", newMembers: "" }))).toBe(
    "server.2=host2:9234;participant;5",
  );
  expect(cluster().text(op.reconfig({ leaving: "1" }))).toBe("server.2=host2:9234:0:participant\nversion=1");
});

test("Keeper's syntax changes a member's priority, and ZooKeeper's its address and role", () => {
  const { state, visitor } = cluster();
  visitor.send(op.reconfig({ joining: "server.1=host1:9234;participant;9,server.2=moved:1:2:observer" }));
  expect(state.targetMembers).toEqual([
    member(1, { priority: 9 }),
    member(2, { host: "moved", port: 1, voter: false, priority: 5 }),
  ]);
});

test("a change under way can be built on or taken back, and ends when the members get there", () => {
  const { state, visitor } = cluster();
  visitor.send(op.reconfig({ joining: "server.3=host3:9234", fromVersion: 1 }));
  expect(visitor.attempt(op.reconfig({ leaving: "1", fromVersion: 1 }))).toBe("ReconfigInProgress");
  visitor.send(op.reconfig({ leaving: "3" }));
  expect(state.targetMembers).toBeUndefined();
  visitor.send(op.reconfig({ joining: "server.3=host3:9234", leaving: "2" }));
  state.setMembers([...state.members, member(3)], 0);
  expect(state.targetMembers).toEqual([member(1), member(3)]);
  state.setMembers([member(1), member(3)], 0);
  expect(state.targetMembers).toBeUndefined();
  expect(visitor.attempt(op.reconfig({ leaving: "1", fromVersion: 1 }))).toBe("BadVersion");
});

test.each([
  ["nothing", {}],
  ["a whole list and a change", { newMembers: "server.1=host1:9234", leaving: "2" }],
  ["a line that does not parse", { joining: "server.3=host3" }],
  ["port 65536", { joining: "server.3=host3:65536" }],
  ["an id twice", { joining: "server.3=a:1,server.3=b:1" }],
  ["an address twice", { joining: "server.3=host1:9234" }],
  ["a new address in Keeper's syntax", { joining: "server.1=moved:9234" }],
  ["an unknown id leaving", { leaving: "9" }],
  ["all leaving", { leaving: "1,2" }],
  ["no member that may lead", { newMembers: "server.3=a:1;learner,server.4=b:1;participant;0" }],
  ["256 members", { newMembers: Array.from({ length: 256 }, (_, id) => `server.${id + 3}=a:${id + 1}`).join() }],
])("%s is refused", (_, change) => {
  const { state, visitor } = cluster();
  expect([visitor.attempt(op.reconfig(change)), state.targetMembers]).toEqual(["BadArguments", undefined]);
});

test("once /zookeeper/config has been given an ACL, a reconfig needs Write on it", () => {
  const { visitor } = cluster();
  const alice = digestIdentity("alice");
  visitor.rig.connect({ scheme: "super", id: "" }).send(op.setAcl("/zookeeper/config", [{ perms: 2, ...alice }]));
  expect(visitor.attempt(op.reconfig({ leaving: "1" }))).toBe("NoAuth");
  expect(visitor.rig.connect(alice).attempt(op.reconfig({ leaving: "1" }))).toBe("Ok");
});

test("a server that no peer can reach lists nothing, as a standalone ZooKeeper does", () => {
  expect(cluster([member(1, { port: 0 })]).text(op.getData("/zookeeper/config"))).toBe("");
});
