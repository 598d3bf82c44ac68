/** Quotas, limits on connections, the audit log and read-only mode. Each case returns what it saw. */
import { connect as connectSocket, type Socket } from "node:net";
import { type Address, type Client, connect, MultiError, op } from "../../../keeper/client/index.js";
import { CreateMode, OpCode } from "../../../keeper/protocol/codes.js";
import { waitUntil } from "../../support/index.js";
import { handshakeOf } from "../../support/wire.js";
import { codeOf, inSession } from "./cases.js";
import { SUPER } from "./script.js";

export const MAX_CLIENT_CNXNS = 20;

const statsOf = (path: string): string => `/zookeeper/quota${path}/zookeeper_stats`;
const limitsOf = (path: string): string => `/zookeeper/quota${path}/zookeeper_limits`;

async function setQuota(client: Client, path: string, limits: string): Promise<void> {
  await client.create(`/zookeeper/quota${path}`, null);
  await client.create(limitsOf(path), limits);
  await client.create(statsOf(path), "count=0,bytes=0");
}

/** Takes the steps in turn, and notes after each how it ended and what the stats node shows. */
async function trace(client: Client, path: string, steps: (() => Promise<unknown>)[]): Promise<unknown[]> {
  const seen = [];
  for (const step of steps) {
    const outcome = await step().then(
      () => 0,
      (error) => (error instanceof MultiError ? error.codes : error.code),
    );
    const { data, stat } = await client.getData(statsOf(path));
    seen.push([
      outcome,
      String(data),
      stat.version,
      stat.mzxid - stat.czxid,
      (await client.stat(statsOf(path))).dataLength,
    ]);
  }
  return seen;
}

export const MODE_CASES: Record<string, (server: Address) => Promise<unknown>> = {
  "writes of every kind under a soft quota": inSession(async (client, server) => {
    await client.multi([op.create("/soft", "12"), op.create("/soft/before", "345")]);
    const owner = await connect(server);
    const gone = (path: string) => () => waitUntil(`${path} is gone`, async () => !(await client.exists(path)));
    return trace(client, "/soft", [
      () => setQuota(client, "/soft", "count=1,bytes=1"),
      () => client.create("/soft/a", null),
      () => client.create("/softer", "beside it"),
      () => client.setData("/soft/a", "x".repeat(100)),
      () => client.multi([op.delete("/soft/a"), op.create("/soft/before")]),
      () => client.multi([op.delete("/soft/a"), op.create("/soft/before/b", "é")]),
      () => owner.create("/soft/e-", "ephemeral", { mode: CreateMode.EphemeralSequential }),
      () => owner.close(),
      () => client.createContainer("/soft/box", "box"),
      () => client.createTtl("/soft/box/brief", "brief", 1).then(gone("/soft/box")),
      () => client.multi(["/soft/before/b", "/soft/before", "/soft"].map((path) => op.delete(path))),
      () => client.create("/soft", "again"),
    ]);
  }),

  "writes at the edge of a hard quota": inSession(async (client) => {
    await client.create("/hard", "12");
    const limit = (text: string) => () => client.setData(limitsOf("/hard"), text);
    return trace(client, "/hard", [
      () => setQuota(client, "/hard", "count=1,bytes=1=;byteHardLimit=6;countHardLimit=2"),
      () => client.create("/hard/a", "12345"),
      () => client.create("/hard/a", "1234"),
      () => client.create("/hard/a"),
      () => client.create("/hard/missing/b"),
      () => client.createContainer("/hard/b"),
      () => client.multi([op.check("/hard"), op.create("/hard/b"), op.check("/hard")]),
      () => client.setData("/hard", "123", 7),
      () => client.setData("/hard", "123"),
      () => client.auth("digest", SUPER).then(() => client.create("/hard/b")),
      limit("count=-1,bytes=-1=;byteHardLimit=1;countHardLimit=-1"),
      () => client.setData("/hard", "1"),
      () => client.setData("/hard", "21"),
      () => client.create("/hard/empty"),
      () => client.delete("/hard/a"),
      limit("count=0,bytes=0"),
      () => client.create("/hard/a", "past the soft limits"),
    ]);
  }),

  "one connection more than maxClientCnxns": async (server) => {
    const sockets: Socket[] = [];
    const greeting = (localAddress: string, bytes: Buffer | string): Promise<string> => {
      const socket = connectSocket({ ...server, localAddress });
      sockets.push(socket);
      // A refusal may come as a reset, even before Node reports the connection as made.
      socket.on("error", () => undefined).write(bytes);
      return new Promise((resolve) =>
        socket.on("data", () => resolve("answered")).on("close", () => resolve("closed")),
      );
    };
    const seen = [];
    for (let count = 0; count <= MAX_CLIENT_CNXNS; count++) seen.push(await greeting("127.0.0.2", handshakeOf()));
    seen.push(await greeting("127.0.0.2", "ruok"), await greeting("127.0.0.3", "ruok"));
    for (const socket of sockets.splice(0)) socket.destroy();
    await waitUntil("there is room again", async () => (await greeting("127.0.0.2", "ruok")) === "answered");
    return seen;
  },
};

/** `log` gives all of the audit log so far. Returns the lines of one session, without what differs between servers. */
export async function audit(server: Address, log: () => string): Promise<string[]> {
  const client = await connect({ ...server, identity: "ann:secret" });
  const acl = [
    { perms: 31, scheme: "world", id: "anyone" },
    { perms: 5, scheme: "ip", id: "10.0.0.0/8" },
  ];
  const requests = [
    ...[0, 1, 2, 3].map((mode) => op.create(`/audited${mode}`, "data", { mode })),
    ...[5, 6].map((mode) => op.createTtl("/audited0/ttl", "", 3_600_000, { mode })),
    op.createContainer("/audited0/box"),
    op.create2("/audited0/missing/a", "", { mode: CreateMode.Sequential }),
    op.getData("/audited0"),
    op.setData("/audited0", "new"),
    op.setData("/audited0", "new", 7),
    op.setAcl("/audited0", acl),
    op.setAcl("/audited0", acl, 7),
    op.multi([op.create("/audited0/a"), op.check("/audited0"), op.setData("/audited0/a", ""), op.delete("/audited1")]),
    op.multi([op.delete("/audited0/a"), op.delete("/audited0/a")]),
    op.delete("/audited0/a"),
    op.delete("/audited0/a"),
    op.reconfig({ leaving: "1" }),
  ];
  for (const request of requests) await codeOf(client.send(request));
  await client.close();
  const session = `session=0x${client.session.id.toString(16)}\t`;
  const lines = () =>
    log()
      .split("\n")
      .flatMap((line) => line.split(session).slice(1));
  await waitUntil("the ephemeral node's end is recorded", () => lines().at(-1)?.includes("OnSessionClose"));
  // Identities come in no set order, and the root has had other children before.
  const sorted = (users: string): string => users.split(",").sort().join();
  return lines().map((line) => line.replace(/(?<=^user=)[^\t]*/, sorted).replace(/\d{10}/, "SEQUENCE"));
}

/** `earlier` held a session, with the node `/kept`, when the server last had a quorum. */
export async function readOnlyVisit(server: Address, earlier: Client): Promise<unknown[]> {
  const asking = { ...server, readOnly: true };
  const client = await connect(asking);
  const { session } = client;
  const seen: unknown[] = [session.readOnly, String((await client.getData("/kept", { watch: true })).data)];
  const requests = [
    ...[
      op.stat("/missing"),
      op.getChildren2("/"),
      op.getAcl("/kept"),
      op.getEphemerals(),
      op.getAllChildrenNumber("/"),
    ],
    ...[op.multiRead([op.getData("/kept")]), op.addWatch("/kept"), op.removeWatches("/kept"), op.ping()],
    ...[op.getData("/own"), op.auth("digest", "ann:secret"), op.getData("/own"), op.whoAmI()],
    ...[op.create("/a"), op.create2("/a"), op.createContainer("/a"), op.createTtl("/a", "", 1000), op.delete("/kept")],
    ...[op.setData("/kept", ""), op.setAcl("/kept", []), op.sync(), op.multi([])],
    op.reconfig({ leaving: "1" }),
  ];
  for (const request of requests) seen.push([request.opcode, await codeOf(client.send(request))]);
  client.destroy();
  for (const options of [server, { ...asking, session: earlier.session }, { ...asking, lastZxid: 2 ** 50 }]) {
    seen.push(await codeOf(connect(options)));
  }
  const resumed = await connect({ ...asking, session });
  seen.push(resumed.session.id === session.id, await codeOf(resumed.raw(OpCode.Close)));
  resumed.destroy();
  return [...seen, await codeOf(connect({ ...asking, session }))];
}
