import { describe, expect, test } from "vitest";
import { CREATOR_ACL, ListFilter, op } from "../../client/index.js";
import { CreateMode, ErrorCode, FEATURE_FLAGS, OpCode } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { createState } from "../index.js";
import { bodyOf, digestIdentity, flagsWithout, LOCAL, Rig } from "../testing/rig.js";

const WATCH = { watch: true };

function screened(state, request, flags, refusesGrowth) {
  return state.screen(request.opcode, new Reader(bodyOf(request)), flags, refusesGrowth);
}

function sample(local = {}) {
  const rig = new Rig(createState({ ...LOCAL, ...local }, 1));
  const visitor = rig.connect(digestIdentity("alice")).create("/a", "/a/dir", "/a/dir/leaf");
  visitor.send(op.create("/a/lock", "held", { mode: CreateMode.Ephemeral }));
  return visitor;
}

const below = (visitor) => visitor.send(op.listRecursive("/a", 100));
const WHOLE = ["/a/dir", "/a/lock", "/a/dir/leaf"];
const hex = (text) => text.replaceAll(" ", "");

describe.each([
  ["alone", (request) => request],
  ["in a multi", (request) => op.multi([request])],
])("%s", (_, wrap) => {
  test.each([
    ["501 of a missing node", op.checkNotExists("/a/none"), "Ok"],
    ["501 below a missing parent", op.checkNotExists("/none/none"), "Ok"],
    ["501 of a node", op.checkNotExists("/a"), "NodeExists"],
    ["501 of a node at that version", op.checkNotExists("/a", 0), "NodeExists"],
    ["501 of a node at another version", op.checkNotExists("/a", 1), "Ok"],
    ["502 of a node", op.createIfNotExists("/a/lock", "other"), "Ok"],
    ["502 below a missing parent", op.createIfNotExists("/none/b"), "NoNode"],
    ["502 below an ephemeral", op.createIfNotExists("/a/lock/b"), "NoChildrenForEphemerals"],
    ["502 of a sequential node", op.createIfNotExists("/a/n", "", { mode: CreateMode.Sequential }), "BadArguments"],
    ["503 of one node too many", op.removeRecursive("/a", 3), "NotEmpty"],
    ["503 with a limit of 0", op.removeRecursive("/a/lock", 0), "NotEmpty"],
    ["503 of a missing node", op.removeRecursive("/a/none", 1), "Ok"],
    ["503 below a missing parent", op.removeRecursive("/none/b", 1), "Ok"],
    ["503 of the root", op.removeRecursive("/", 100), "BadArguments"],
    ["503 of /zookeeper", op.removeRecursive("/zookeeper", 100), "BadArguments"],
    ["504 of a missing node", op.checkStat("/none", {}), "NoNode"],
    ["504 at another version", op.checkStat("/a", {}, 1), "BadVersion"],
    ["505 of a missing node", op.tryRemove("/none/b"), "Ok"],
    ["505 at another version", op.tryRemove("/a/lock", 1), "Ok"],
    ["505 of a parent", op.tryRemove("/a/dir"), "Ok"],
    ["505 of the root", op.tryRemove("/"), "BadArguments"],
  ])("%s changes nothing and fires no watch", (_, request, outcome) => {
    const visitor = sample();
    const before = visitor.send(op.listWithStatsAndData("/a"));
    visitor.send(op.addWatch("/", { recursive: true }));
    expect(visitor.attempt(wrap(request))).toBe(outcome);
    expect([below(visitor), visitor.send(op.listWithStatsAndData("/a")), visitor.heard()]).toEqual([WHOLE, before, []]);
  });

  test("502 creates and 505 removes", () => {
    const visitor = sample();
    visitor.send(wrap(op.createIfNotExists("/a/new")));
    visitor.send(wrap(op.tryRemove("/a/lock", 0)));
    expect(visitor.send(op.getChildren("/a"))).toEqual(["dir", "new"]);
  });

  test("503 takes exactly its limit, ephemerals too, and counts as one change of the parent", () => {
    const visitor = sample();
    const { cversion } = visitor.send(op.stat("/"));
    visitor.send(wrap(op.removeRecursive("/a", 4)));
    expect(visitor.send(op.getChildren2("/"))).toMatchObject({
      children: ["zookeeper"],
      stat: { cversion: cversion + 1 },
    });
    expect(visitor.send(op.getEphemerals())).toEqual([]);
  });

  test("503 needs Delete on every node", () => {
    const owner = sample();
    owner.send(op.setAcl("/a/dir/leaf", CREATOR_ACL));
    expect(owner.rig.connect().attempt(wrap(op.removeRecursive("/a", 100)))).toBe("NoAuth");
    expect(below(owner)).toEqual(WHOLE);
  });

  test("504 compares every field that is not -1", () => {
    const visitor = sample();
    const stat = visitor.send(op.stat("/a/lock"));
    expect(visitor.attempt(wrap(op.checkStat("/a/lock", stat)))).toBe("Ok");
    for (const [field, value] of Object.entries(stat)) {
      const other = typeof value === "bigint" ? value + 1n : value + 1;
      const outcomes = [value, other].map((given) =>
        visitor.attempt(wrap(op.checkStat("/a/lock", { [field]: given }))),
      );
      expect(outcomes, field).toEqual(["Ok", "BadVersion"]);
    }
  });

  test("nothing at or below /keeper can be written or checked", () => {
    const visitor = sample();
    const requests = ["/keeper", "/keeper/api_version", "/keeper/none"].flatMap((path) => [
      ...[op.create, op.createIfNotExists, op.delete, op.tryRemove, op.check, op.checkNotExists].map((build) =>
        build(path),
      ),
      ...[op.setData(path, ""), op.removeRecursive(path, 9), op.checkStat(path, {})],
    ]);
    expect(new Set(requests.map((request) => visitor.attempt(wrap(request))))).toEqual(new Set(["BadArguments"]));
    expect(visitor.attempt(wrap(op.create("/keepers")))).toBe("Ok");
  });
});

test("each part of a multi answers under a type that ClickHouse knows", () => {
  const parts = [
    op.checkNotExists("/b"),
    op.createIfNotExists("/a"),
    op.removeRecursive("/a", 9),
    op.checkStat("/", {}),
  ];
  parts.push(op.tryRemove("/b"), op.create2("/b"), op.createTtl("/c", "", 5), op.createContainer("/d"));
  const results = sample().send(op.multi(parts));
  expect(results.map(({ type }) => type)).toEqual([501, 502, 503, 504, 505, 15, 15, 15]);
  expect(results[1].value).toBe("/a");
});

describe.each([
  ["alone", (visitor, request) => visitor.send(request)],
  ["in a multiRead", (visitor, request) => visitor.send(op.multiRead([request]))[0].value],
])("%s", (_, send) => {
  test("500 filters the names and not the Stat", () => {
    const listings = Object.values(ListFilter).map((filter) => send(sample(), op.filteredList("/a", filter)));
    expect(listings.map(({ children }) => children)).toEqual([["dir", "lock"], ["dir"], ["lock"]]);
    expect(listings.map(({ stat }) => stat.numChildren)).toEqual([2, 2, 2]);
  });

  test("506 gives Stats and data in the order of the names, and only if asked", () => {
    const visitor = sample();
    const nodes = ["/a/dir", "/a/lock"].map((path) => visitor.send(op.getData(path)));
    const [stats, data] = [nodes.map((node) => node.stat), nodes.map((node) => node.data)];
    const list = (options) => send(visitor, op.listWithStatsAndData("/a", options));
    expect(list({})).toMatchObject({ children: ["dir", "lock"], stats, data });
    expect(list({ withStat: false })).toMatchObject({ stats: [], data });
    expect(list({ withData: false, filter: ListFilter.Ephemeral })).toMatchObject({ stats: stats.slice(1), data: [] });
  });

  test("507 goes breadth first, stops at its limit, and skips what may not be read", () => {
    const visitor = sample();
    const limits = [0, 2, -1];
    expect(limits.map((limit) => send(visitor, op.listRecursive("/a", limit)))).toEqual([[], WHOLE.slice(0, 2), WHOLE]);
    visitor.send(op.setAcl("/a/dir", CREATOR_ACL));
    expect(send(visitor.rig.connect(), op.listRecursive("/a", 100))).toEqual(["/a/lock"]);
  });
});

test("listings that tell more than names need Read on every child", () => {
  const owner = sample();
  owner.send(op.setAcl("/a/lock", CREATOR_ACL));
  const requests = [0, 1, 2, 3].map((filter) => op.filteredList("/a", filter));
  const outcomes = [...requests, op.listWithStatsAndData("/a")].map((request) => owner.rig.connect().attempt(request));
  expect(outcomes).toEqual(["Ok", "NoAuth", "NoAuth", "BadArguments", "NoAuth"]);
});

describe("multiRead", () => {
  const END = "ffffffff 01 ffffffff";
  const request = op.multiRead([op.getData("/none"), op.getChildren("/a/lock"), op.filteredList("/none", 0)]);

  test.each([
    [
      "ZooKeeper's",
      false,
      `ffffffff 00 ffffff9b ffffff9b  00000008 00 00000000 00000000  ffffffff 00 ffffff9b ffffff9b ${END}`,
    ],
    ["Keeper's", true, `00000004 00 ffffff9b  00000008 00 00000000 00000000  0000000c 00 ffffff9b ${END}`],
  ])("lays failed parts out in %s dialect", (_, keeperDialect, bytes) => {
    const visitor = Object.assign(sample(), { keeperDialect });
    expect(visitor.exchange(OpCode.MultiRead, bodyOf(request)).reply.toString("hex")).toBe(hex(bytes));
  });

  test.each([
    [false, []],
    [true, ["Created /a/new", "ChildrenChanged /a"]],
  ])("sets watches only in Keeper's dialect (%s)", (keeperDialect, events) => {
    const visitor = Object.assign(sample(), { keeperDialect });
    visitor.send(op.multiRead([op.stat("/a/new", WATCH), op.filteredList("/a", ListFilter.Ephemeral, WATCH)]));
    expect(visitor.create("/a/new").heard()).toEqual(events);
  });

  test("holds no write, as a multi holds no read", () => {
    const requests = [
      op.multiRead([op.delete("/a/lock")]),
      op.multiRead([op.check("/a")]),
      op.multi([op.getData("/a")]),
    ];
    expect(new Set(requests.map((mixed) => sample().attempt(mixed)))).toEqual(new Set(["MarshallingError"]));
  });

  test("is refused when it would look at far more nodes than the tree has", () => {
    const visitor = sample();
    visitor.send(op.multi(Array.from({ length: 2000 }, (_, index) => op.create(`/a/${index}`))));
    const listings = (length) => op.multiRead(Array(length).fill(op.filteredList("/a", ListFilter.Ephemeral)));
    expect([2100, 10].map((length) => visitor.attempt(listings(length)))).toEqual(["BadArguments", "Ok"]);
  });
});

test("a read whose reply would pass the limit is refused, and sets no watch", () => {
  const visitor = sample({ maxReplyBytes: 200 });
  const long = `/a/${"n".repeat(200)}`;
  visitor.send(op.create(long, "x".repeat(200), { mode: CreateMode.Ephemeral }));
  const reads = [op.getData(long, WATCH), op.getChildren("/a", WATCH), op.listRecursive("/a", 9), op.getEphemerals()];
  reads.push(op.multiRead(Array(3).fill(op.stat("/a"))));
  for (const read of reads) expect(visitor.exchange(read.opcode, bodyOf(read)).error).toBe(ErrorCode.BadArguments);
  expect(visitor.rig.state.watchCounts().watches).toBe(0);
});

describe("feature flags", () => {
  const NEEDS = {
    filtered_list: [op.filteredList("/", 0), op.multiRead([op.stat("/"), op.filteredList("/", 0)])],
    multi_read: [op.multiRead([])],
    check_not_exists: [op.checkNotExists("/"), op.multi([op.create("/a"), op.checkNotExists("/")])],
    create_if_not_exists: [op.createIfNotExists("/a"), op.multi([op.createIfNotExists("/a")])],
    remove_recursive: [op.removeRecursive("/a", 1), op.multi([op.removeRecursive("/a", 1)])],
    multi_watches: [op.multiRead([op.stat("/"), op.stat("/", WATCH)])],
    check_stat: [op.checkStat("/", {}), op.multi([op.checkStat("/", {})])],
    persistent_watches: [op.addWatch("/"), op.checkWatches("/"), op.removeWatches("/"), op.setWatches2(0, {})],
    create_with_stats: [op.create2("/a"), op.multi([op.create2("/a")])],
    try_remove: [op.tryRemove("/a"), op.multi([op.tryRemove("/a")])],
    list_with_stat_and_data: [op.listWithStatsAndData("/"), op.multiRead([op.listWithStatsAndData("/")])],
    get_children_recursive: [op.listRecursive("/", 1), op.multiRead([op.listRecursive("/", 1)])],
    create_ttl: [op.createTtl("/a", "", 5), op.multi([op.createTtl("/a", "", 5)])],
    create_container: [op.createContainer("/a"), op.multi([op.createContainer("/a")])],
  };
  const ALL = [...Object.values(NEEDS).flat(), op.create("/a"), op.getData("/", WATCH), op.setWatches(0, {})];
  const refusedBy = (flags) =>
    ALL.filter((request) => screened(createState(LOCAL, 1), request, flags, false) === ErrorCode.Unimplemented);
  const read = (visitor, name) => visitor.send(op.getData(`/keeper/${name}`)).data;

  test("are all on by default, the most significant bit first", () => {
    expect(Object.keys(NEEDS)).toEqual(FEATURE_FLAGS);
    expect(refusedBy(LOCAL.featureFlags)).toEqual([]);
    expect([read(sample(), "feature_flags").toString("hex"), String(read(sample(), "api_version"))]).toEqual([
      "fffc",
      "2",
    ]);
  });

  test.each(FEATURE_FLAGS)("%s off clears its bit and refuses its requests alone", (flag) => {
    const featureFlags = flagsWithout(flag);
    const visitor = sample({ featureFlags });
    expect(read(visitor, "feature_flags").readUInt16BE()).toBe(0xfffc ^ (0x8000 >> FEATURE_FLAGS.indexOf(flag)));
    expect(String(read(visitor, "api_version"))).toBe(flag === "multi_read" ? "0" : "2");
    const expected = flag === "multi_read" ? ALL.filter(({ opcode }) => opcode === OpCode.MultiRead) : NEEDS[flag];
    expect(refusedBy(featureFlags)).toEqual(expected);
  });
});

test("/keeper has an availability zone only if one is configured, and is not among the root's children", () => {
  expect(sample().send(op.getChildren("/keeper")).sort()).toEqual(["api_version", "config", "feature_flags"]);
  const visitor = sample({ availabilityZone: "east" });
  expect(String(visitor.send(op.getData("/keeper/availability_zone")).data)).toBe("east");
  expect(visitor.send(op.getChildren("/"))).toEqual(["zookeeper", "a"]);
  expect(visitor.attempt(op.setAcl("/keeper", CREATOR_ACL))).toBe("BadArguments");
});

test.each([
  ["a creation", op.create("/b"), true],
  ["a 502 of a node that exists", op.createIfNotExists("/a"), false],
  ["a longer value", op.setData("/a/lock", "longer"), true],
  ["a value as long", op.setData("/a/lock", "same"), false],
  ["a deletion", op.delete("/a/lock"), false],
  ["a node replaced by its like", op.multi([op.delete("/a/lock"), op.create("/a/bolt", "held")]), false],
  [
    "the same bytes given back twice",
    op.multi([op.setData("/a/lock", ""), op.setData("/a/lock", ""), op.setData("/a", "12345")]),
    true,
  ],
  ["a creation behind a 505 that may do nothing", op.multi([op.tryRemove("/a/dir"), op.create("/b")]), true],
])("whether %s grows the data", (_, request, grows) => {
  expect(screened(sample().rig.state, request, flagsWithout(), true)).toBe(
    grows ? ErrorCode.OutOfMemory : ErrorCode.Ok,
  );
});
