import { describe, expect, test } from "vitest";
import { CREATOR_ACL, op, OPEN_ACL } from "../../client/index.js";
import { Permission } from "../../protocol/codes.js";
import { authenticate } from "../index.js";
import { digestIdentity, Rig } from "../testing/rig.js";
import { AclTable } from "./acl-table.js";
import { Acl } from "./acl.js";

const [ALICE, BOB] = ["alice", "bob"].map(digestIdentity);
const SUPER = { scheme: "super", id: "" };
const ip = (id) => ({ scheme: "ip", id });
const x509 = (id) => ({ scheme: "x509", id });
const grant = (identity, perms = Permission.All) => ({ perms, ...identity });
const ANYONE = { scheme: "world", id: "anyone" };

test.each([
  [ANYONE, [], true],
  [ALICE, [BOB, ALICE], true],
  [ALICE, [BOB], false],
  [ALICE, [{ scheme: "digest", id: "alice:wrong" }], false],
  [ALICE, [x509(ALICE.id)], false],
  [ALICE, [SUPER], true],
  [x509("CN=alice"), [x509("CN=alice")], true],
  [x509("CN=alice"), [x509("CN=alice,O=Other")], false],
  [ip("10.1.2.3"), [ip("10.1.2.3")], true],
  [ip("10.1.2.3"), [ip("10.1.2.30")], false],
  [ip("10.1.2.3/23"), [ip("10.1.3.255")], true],
  [ip("10.1.2.3/23"), [ip("10.1.4.0")], false],
  [ip("10.0.0.0/8"), [ip("::ffff:10.9.9.9")], true],
  [ip("0.0.0.0/0"), [ip("::1")], false],
  [ip("::/0"), [ip("10.1.2.3")], false],
  [ip("010.001.2.03"), [ip("10.1.2.3")], true],
  [ip("::10.1.2.3"), [ip("10.1.2.3")], false],
  [ip("::10.1.2.3"), [ip("::a01:203")], true],
  [ip("fe80::1%eth0.5"), [ip("fe80::1%lo")], true],
  [ip("2001:db8::/32"), [ip("2001:db8:0:1::5")], true],
  [ip("2001:db8::/32"), [ip("2001:db9::")], false],
])("an entry for %j admits %j: %s", (entry, identities, admitted) => {
  const rig = new Rig();
  rig.connect().send(op.create("/a", "", { acl: [grant(entry)] }));
  expect(rig.connect(...identities).attempt(op.getData("/a"))).toBe(admitted ? "Ok" : "NoAuth");
});

test.each([
  [
    "Read",
    [op.stat("/a"), op.getData("/a"), op.getChildren("/a"), op.getChildren2("/a"), op.getAllChildrenNumber("/a")],
  ],
  ["Read", [op.check("/a"), op.checkStat("/a", {}), op.checkNotExists("/a", 5), op.listRecursive("/a", 9)]],
  ["Read", [op.filteredList("/a", 0), op.listWithStatsAndData("/a")]],
  ["Write", [op.setData("/a", "")]],
  ["Create", [op.create("/a/new"), op.createIfNotExists("/a/child"), op.createContainer("/a/box")]],
  ["Delete", [op.delete("/a/child"), op.tryRemove("/a/missing"), op.removeRecursive("/a/missing", 1)]],
  ["Admin", [op.setAcl("/a", OPEN_ACL)]],
])("%s is needed and is enough (%#)", (name, requests) => {
  const outcomes = (perms) => {
    const visitor = new Rig().connect().create("/a", "/a/child");
    visitor.send(op.setAcl("/a", [grant(ANYONE, perms)]));
    return new Set(requests.map((request) => visitor.attempt(request)));
  };
  expect(outcomes(Permission.All & ~Permission[name])).toEqual(new Set(["NoAuth"]));
  expect(outcomes(Permission[name])).toEqual(new Set(["Ok"]));
});

test("auth stands for each caller's own proven identities, never its address", () => {
  const rig = new Rig();
  const stored = (path, ...identities) => {
    const visitor = rig.connect(ip("10.0.0.1"), ...identities);
    const outcome = visitor.attempt(op.create(path, "", { acl: CREATOR_ACL }));
    return outcome === "Ok" ? visitor.send(op.getAcl(path)).acl : outcome;
  };
  expect(stored("/a", ALICE, x509("CN=a"))).toEqual([grant(ALICE), grant(x509("CN=a"))]);
  expect(stored("/b", BOB)).toEqual([grant(BOB)]);
  expect(stored("/c")).toBe("InvalidAcl");
});

test("getACL drops repeats, and hides hashes from those without Admin", () => {
  const rig = new Rig();
  const readable = grant(ANYONE, Permission.Read);
  rig.connect().send(op.create("/a", "", { acl: [grant(ALICE), readable, grant(ALICE)] }));
  expect(rig.connect(ALICE).send(op.getAcl("/a")).acl).toEqual([grant(ALICE), readable]);
  expect(rig.connect(BOB).send(op.getAcl("/a")).acl).toEqual([grant({ scheme: "digest", id: "alice:x" }), readable]);
});

test.each([
  ["no entry", []],
  ...[
    "world:someone",
    "sasl:alice",
    "super:",
    "digest:alice",
    "x509:alice",
    "ip:1.2.3.256",
    "ip:1.2.3.4/33",
    "ip:1.2.3",
    "ip:0x1.2.3.4",
    "ip:0001.2.3.4",
    "ip:::1/129",
  ].map((text) => [text, [grant({ scheme: text.split(":")[0], id: text.slice(text.indexOf(":") + 1) })]]),
  ["too long an id", [grant(x509(`CN=${"a".repeat(8190)}`))]],
  ["too many entries", Array.from({ length: 4097 }, (_, index) => grant(x509(`CN=${index}`)))],
])("a list with %s is invalid", (_, acl) => {
  const visitor = new Rig().connect();
  expect([visitor.attempt(op.create("/a", "", { acl })), visitor.attempt(op.setAcl("/", acl))]).toEqual([
    "InvalidAcl",
    "InvalidAcl",
  ]);
});

test("identities count from when they are added, and end with their connection", () => {
  const rig = new Rig();
  const visitor = rig.connect(ip("10.0.0.1"));
  visitor.send(op.create("/a", "", { acl: [grant(ALICE)] }));
  expect(visitor.attempt(op.getData("/a"))).toBe("NoAuth");
  rig.state.addIdentities(visitor.session, [ALICE, ALICE]);
  expect(visitor.attempt(op.getData("/a"))).toBe("Ok");
  expect(visitor.send(op.whoAmI())).toEqual([
    { scheme: "ip", user: "10.0.0.1" },
    { scheme: "digest", user: "alice" },
  ]);
  rig.state.attachSession(visitor.session, 10_000, [ip("10.0.0.2")]);
  expect(visitor.attempt(op.getData("/a"))).toBe("NoAuth");
});

test("the table refuses new lists when it is full, until some are released", () => {
  const table = new AclTable();
  // Stands in for a list of 100 MiB.
  const huge = (key) => ({ key, entries: { length: 100 * 2 ** 13 } });
  const ids = ["a", "b", "c", "d", "e"].map((key) => table.retain(huge(key)));
  expect([huge("f"), huge("a"), new Acl([])].map((acl) => table.hasRoomFor(acl))).toEqual([false, true, true]);
  table.release(ids[0]);
  expect(table.hasRoomFor(huge("f"))).toBe(true);
});

describe("authenticate", () => {
  const secret = Buffer.from("alice:secret");

  test("hashes digest credentials, and knows the superdigest", () => {
    expect(authenticate("digest", secret, BOB.id)).toEqual([ALICE]);
    expect(authenticate("digest", secret, ALICE.id)).toEqual([SUPER, ALICE]);
  });

  test("takes ip and x509 only from the connection", () => {
    expect(authenticate("ip", Buffer.from("10.0.0.1"), undefined)).toEqual([]);
    expect(authenticate("x509", Buffer.from("CN=a"), undefined, [])).toBeUndefined();
    expect(authenticate("x509", Buffer.from("CN=b"), undefined, [x509("CN=a")])).toEqual([]);
  });

  test("refuses other schemes, long credentials and one identity too many", () => {
    const held = Array.from({ length: 256 }, (_, index) => digestIdentity(`user${index}`));
    expect(authenticate("super", secret, undefined)).toBeUndefined();
    expect(authenticate("digest", Buffer.alloc(4097), undefined)).toBeUndefined();
    expect(authenticate("digest", secret, undefined, held)).toBeUndefined();
    expect(authenticate("digest", secret, undefined, held.slice(1))).toEqual([ALICE]);
  });
});
