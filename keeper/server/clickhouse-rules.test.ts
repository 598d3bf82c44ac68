import { describe, expect, test } from "vitest";
import { op } from "../client/index.js";
import { ErrorCode, OpCode, Permission } from "../protocol/codes.js";
import { WriteRule } from "../state/index.js";
import { chunksOf, contentOf, restore } from "../state/testing/rig.js";
import { ClickHouseSocket } from "./testing/clickhouse-socket.js";
import { create, get, Rig, set } from "./testing/rig.js";

const { BadArguments, NoAuth, NoNode } = ErrorCode;
const raw = (operation) => [operation.opcode, (to) => operation.write(to)];
const readOnly = [{ perms: Permission.Read, scheme: "world", id: "anyone" }];

function start(settings = {}, clusterVersion = 2) {
  const rig = new Rig(settings);
  rig.status.clusterVersion = clusterVersion;
  rig.replica.onStatusChange();
  return { rig, client: new ClickHouseSocket(rig) };
}

describe("in Keeper's dialect", () => {
  test.each(["/😀", "/.", "/..", "/a\nb", "/a\0b", "/\ue000"])("%j is a path, and survives a snapshot", (path) => {
    const { rig, client } = start();
    const writes = [create(path), create(`${path}/a`), set(path, "value"), raw(op.delete(`${path}/a`))];
    expect(client.ask(raw(op.stat(path)), ...writes, raw(op.check(path, 1)), get(path))).toEqual([
      NoNode,
      ...Array(5).fill("ok"),
      "value",
    ]);
    expect(contentOf(restore(chunksOf(rig.replica.state)))).toEqual(contentOf(rig.replica.state));
  });

  test("a name need not be UTF-8", () => {
    const path = Buffer.of(0x2f, 0xff);
    const requests = [
      [OpCode.Create, (to) => to.buffer(path).string("value").int(1).int(31).string("world").string("anyone").int(0)],
      [OpCode.GetData, (to) => to.buffer(path).bool(false)],
    ];
    expect(start().client.ask(...requests, get("/\ufffd"))).toEqual(["ok", "value", NoNode]);
  });

  test.each(["", "a", "//a", "/a/", "/keeper/😀"])("%j is still none", (path) => {
    expect(start().client.ask(create("/a"), create(path), set(path, ""))).toEqual(["ok", BadArguments, BadArguments]);
  });

  test("ZooKeeper's clients keep ZooKeeper's rules, and can read and delete what they cannot make", () => {
    const { rig, client } = start();
    client.ask(create("/😀", "value"));
    const other = rig.connect();
    other.send(create("/😎"), set("/😀", ""), get("/😀"), raw(op.delete("/😀")));
    rig.settle();
    expect(other.takeReplies()).toEqual([BadArguments, BadArguments, "value", "ok"]);
  });

  test("writes keep ZooKeeper's rules while servers of the last release may apply them", () => {
    expect(start({}, 1).client.ask(create("/😀"))).toEqual([BadArguments]);
  });
});

test.each([
  [0, ["ok", "ok", NoNode]],
  [WriteRule.CheckNodeAclOnRemove, [NoAuth, NoAuth, "value"]],
])("with the rules %i, removing a node that grants no DELETE gives %j", (writeRules, expected) => {
  const { client } = start({ writeRules });
  client.ask(raw(op.create("/a", "value", { acl: readOnly })));
  expect(client.ask(raw(op.delete("/a")), raw(op.tryRemove("/a")), get("/a"))).toEqual(expected);
});

describe("cleanup_old_and_ignore_new_acl", () => {
  const aclsOf = ({ replica }) =>
    Array.from(replica.state.nodes()).flatMap(({ path, acl }) => (acl[0].permissions === Permission.All ? [] : path));

  test("stores every new list as the open one, even an invalid list", () => {
    const { rig, client } = start({ writeRules: WriteRule.IgnoreNewAcls });
    const invalid = [{ perms: 1, scheme: "auth", id: "" }];
    const writes = [raw(op.create("/a", "", { acl: invalid })), raw(op.setAcl("/a", readOnly)), set("/a", "")];
    expect([client.ask(...writes), aclsOf(rig)]).toEqual([["ok", "ok", "ok"], ["/zookeeper/config"]]);
  });

  test.each([
    [1, 21],
    [2, 1],
  ])("at cluster version %i leaves %i old lists, and then writes no more", (clusterVersion, left) => {
    const { rig, client } = start({ sliceWork: 10 }, clusterVersion);
    client.ask(...Array.from({ length: 20 }, (_, at) => raw(op.create(`/${at}`, "", { acl: readOnly }))));
    rig.pass(500);
    expect(aclsOf(rig)).toHaveLength(21);
    rig.replica.settings = { ...rig.replica.settings, writeRules: WriteRule.IgnoreNewAcls };
    rig.pass(500);
    const { appliedIndex, state } = rig.replica;
    rig.pass(1000);
    expect([aclsOf(rig).length, rig.replica.appliedIndex]).toEqual([left, appliedIndex]);
    expect(restore(chunksOf(state)).digest).toBe(state.digest);
  });
});
