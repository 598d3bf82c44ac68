import { once } from "node:events";
import { connect as openSocket } from "node:net";
import { describe, expect, test } from "vitest";
import { readFeatures } from "../../keeper/client/features.js";
import { ListFilter, op } from "../../keeper/client/index.js";
import { ErrorCode, EventType, FEATURE_FLAGS, OpCode } from "../../keeper/protocol/codes.js";
import { Reader } from "../../keeper/protocol/reader.js";
import { Writer } from "../../keeper/protocol/writer.js";
import { clientOf } from "../support/clients.js";
import { sharedKeeper, waitUntil } from "../support/index.js";

const open = ({ servers }, options = {}) => clientOf(servers[0], options);

/** As ClickHouse sends it: the length leaves out the bytes that follow the version. */
function handshake(version, ...extraBytes) {
  const writer = new Writer().int(45).int(version).raw(Buffer.from(extraBytes));
  return writer.long(0).int(30_000).long(0).buffer(Buffer.alloc(16)).bool(true);
}

/** All that the server sends until it closes the connection. */
async function answerTo({ servers: [{ host, port }] }, writer) {
  const chunks = [];
  const socket = openSocket(port, host).on("data", (chunk) => chunks.push(chunk));
  socket.write(writer.take());
  await once(socket, "close");
  return Buffer.concat(chunks);
}

describe("on default settings", () => {
  const keeper = sharedKeeper();

  test("64-bit xids come back whole, and events and pings keep their special ones", async () => {
    const sent = handshake(11, 0);
    const requests = [
      [0x1_2345_6789n, op.stat("/xid", { watch: true })],
      [0x7fff_ffff_0000_0001n, op.create("/xid")],
      [-2n, op.ping()],
      [2n ** 63n - 1n, op.raw(OpCode.Close)],
    ];
    for (const [xid, request] of requests) {
      const frame = sent.beginFrame();
      request.write(sent.bigLong(xid).int(request.opcode));
      sent.endFrame(frame);
    }
    const answer = new Reader(await answerTo(keeper(), sent));
    expect(answer.buffer().readInt32BE()).toBe(11);
    const xids = [];
    while (answer.remaining > 0) xids.push(answer.buffer().readBigInt64BE());
    expect(xids).toEqual([0x1_2345_6789n, -1n, 0x7fff_ffff_0000_0001n, -2n, 2n ** 63n - 1n]);
  });

  test.each([
    ["the unknown protocol version 13", [13, 1, 0]],
    ["the unknown protocol version 5", [5]],
  ])("a handshake that asks for %s (%j) is closed unanswered, and a plain one then works", async (what, bytes) => {
    expect(await answerTo(keeper(), handshake(...bytes))).toHaveLength(0);
    await waitUntil("the log says why", () => keeper().servers[0].lastOutput(1).includes(`asks for ${what}`));
    expect(await readFeatures(await open(keeper()))).toEqual(new Set(FEATURE_FLAGS));
  });

  test("a connection gets Keeper's multiRead only if it opens by reading the flags", async () => {
    const failedType = async (client) => (await client.multiRead([op.getData("/none")]))[0].type;
    const [clickHouse, zooKeeper] = [await open(keeper(), { identity: "a:b" }), await open(keeper())];
    await zooKeeper.exists("/");
    for (const client of [clickHouse, zooKeeper]) await readFeatures(client);
    expect([await failedType(clickHouse), await failedType(zooKeeper)]).toEqual([OpCode.GetData, -1]);
  });

  test("opcodes 500 to 507 work, pipelined", async () => {
    const client = await open(keeper(), { xid64: true });
    const replies = await Promise.all([
      client.checkNotExists("/all"),
      client.createIfNotExists("/all"),
      client.multi([
        op.createIfNotExists("/all"),
        op.create("/all/a", "data"),
        op.checkStat("/all", { numChildren: 1 }),
      ]),
      client.filteredList("/all", ListFilter.Ephemeral),
      client.listWithStatsAndData("/all"),
      client.tryRemove("/all"),
      client.listRecursive("/all", 10),
      client.removeRecursive("/all", 2),
      client.exists("/all"),
    ]);
    expect(replies).toMatchObject([
      ...[undefined, "/all", [{ value: "/all" }, { value: "/all/a" }, { error: 0 }]],
      ...[{ children: [] }, { data: [Buffer.from("data")] }, undefined, ["/all/a"], undefined, undefined],
    ]);
  });

  test("a TTL node is reaped, and then the container that it leaves empty", async () => {
    const client = await open(keeper());
    await client.addWatch("/box", { recursive: true });
    await client.createContainer("/box");
    const { stat } = await client.createTtl("/box/brief", "", 200);
    const events = [];
    while (events.length < 4) events.push(await client.nextEvent());
    expect(Date.now()).toBeGreaterThan(stat.mtime + 200);
    expect(events.slice(2)).toMatchObject(["/box/brief", "/box"].map((path) => ({ type: EventType.Deleted, path })));
  });
});

describe("with a client_password and features switched off", () => {
  const password = "open sesame";
  const keeper = sharedKeeper({
    keeperServer: { client_password: password, feature_flags: { remove_recursive: 0 } },
    settings: { use_xid_64: false },
    root: { placement: { availability_zone: "east" } },
  });

  test("a new session needs the password, and then resumes with its own", async () => {
    for (const wrong of [undefined, "open sesam"]) {
      await expect(open(keeper(), { password: wrong })).rejects.toMatchObject({ code: ErrorCode.ConnectionLoss });
    }
    const { session } = await open(keeper(), { password });
    expect((await open(keeper(), { session })).session.id).toBe(session.id);
  });

  test("what is off is not announced and is refused, and the connection lives on", async () => {
    const client = await open(keeper(), { password });
    expect([...(await readFeatures(client))]).toEqual(FEATURE_FLAGS.filter((flag) => flag !== "remove_recursive"));
    const refused = client.multi([op.create("/a"), op.removeRecursive("/b", 1)]);
    await expect(refused).rejects.toMatchObject({ code: ErrorCode.Unimplemented });
    expect(await client.exists("/a")).toBeUndefined();
    expect(String((await client.getData("/keeper/availability_zone")).data)).toBe("east");
    await expect(open(keeper(), { password, xid64: true })).rejects.toMatchObject({ code: ErrorCode.ConnectionLoss });
  });
});
