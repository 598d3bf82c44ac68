import { expect, onTestFinished, test, vi } from "vitest";
import { op } from "../../client/index.js";
import { extendedPart } from "../../client/operations.js";
import { CreateMode, ErrorCode, OpCode, Permission } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import { AclTable } from "../access/acl-table.js";
import { createState, finish } from "../index.js";
import { bodyOf, contentOf, digestIdentity, flagsWithout, LOCAL, Rig } from "../testing/rig.js";

const aclOf = (perms: number, scheme = "world") => [{ perms, scheme, id: scheme === "world" ? "anyone" : "" }];

test("the right to add children is not enough to raise a counter, which cannot be undone", () => {
  const client = new Rig().connect();
  client.send(op.createContainer("/locks", "", { acl: aclOf(Permission.All & ~Permission.Admin) }));
  client.send(op.create("/own", "", { acl: aclOf(Permission.Admin) }));
  const raise = (path) => client.attempt(op.extendedMulti([extendedPart.raiseSequence(path, 2 ** 31)]));
  expect([raise("/locks"), raise("/own")]).toEqual(["NoAuth", "Ok"]);
});

test("a TTL node cannot be recreated where TTL nodes are switched off", () => {
  const { state } = new Rig();
  const screen = (mode) => {
    const body = new Reader(bodyOf(op.extendedMulti([extendedPart.recreate("/a", "", { mode, ttlMs: 5 })])));
    return finish(state.screen(OpCode.ExtendedMulti, body, flagsWithout("create_ttl"), false));
  };
  expect([CreateMode.Ttl, CreateMode.Persistent].map(screen)).toEqual([ErrorCode.Unimplemented, ErrorCode.Ok]);
});

/** A few bytes of `auth` stand for 200 entries, and each part has another list than the one before. */
function alternatingAcls(pathOf: (part: number) => string, ...more) {
  const rig = new Rig(createState({ ...LOCAL, sliceWork: 1000 }, 1));
  const client = rig.connect(...Array.from({ length: 200 }, (_, number) => digestIdentity(`user${number}`)));
  const paths = Array.from({ length: 40 }, (_, number) => pathOf(number));
  client.create(...new Set(paths));
  const parts = paths.map((path, number) => op.setAcl(path, aclOf(30 + (number % 2), "auth")));
  return { state: rig.state, client, write: op.extendedMulti([...parts, ...more]) };
}

test("long ACLs count towards a slice, however short their request", () => {
  const { state, client, write } = alternatingAcls((part) => `/${part}`);
  const steps = state.write(client.session, write.opcode, new Reader(bodyOf(write)), 0, new Writer());
  expect([...steps].length).toBeGreaterThanOrEqual(19);
});

test.each([
  ["is committed", [], 1],
  ["is rolled back", [op.delete("/none")], 0],
])("a write that %s holds each replaced ACL once, and only until its end", (_, more, listsAdded) => {
  const { state, client, write } = alternatingAcls(() => "/a", ...more);
  const before = contentOf(state).nodes;
  const retain = vi.spyOn(AclTable.prototype, "retain");
  const get = vi.spyOn(AclTable.prototype, "get");
  onTestFinished(() => void vi.restoreAllMocks());
  client.attempt(write);
  expect(new Set(get.mock.results.map(({ value }) => value).filter(({ entries }) => entries.length > 1)).size).toBe(2);
  const table = retain.mock.contexts[0];
  const lists = new Set(before.map(({ acl }) => JSON.stringify(acl))).size;
  expect(table.size).toBe(lists + listsAdded);
  if (listsAdded === 0) expect(contentOf(state).nodes).toEqual(before);
});
