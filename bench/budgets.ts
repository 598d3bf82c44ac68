/** Clients that ask for more memory or descriptors than the server has. Each case checks that the others go on. */
import { randomBytes } from "node:crypto";
import { connect as connectSocket, type Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import type { KeeperServer, Overrides } from "../integration-tests/support/keeper.js";
import { writeHandshake } from "../keeper/client/handshake.js";
import { type Client, connect, op, type Request, tolerate } from "../keeper/client/index.js";
import { ErrorCode } from "../keeper/protocol/codes.js";
import { Writer } from "../keeper/protocol/writer.js";
import type { Row } from "../keeper/tools/bench/report.js";
import type { LocalServer } from "../keeper/tools/cluster/local-server.js";
import type { Limit } from "./limits.js";
import { measured } from "./measured.js";
import { peakResidentMiB, residentMiB } from "./usage.js";

const MIB = 2 ** 20;
const SOFT_LIMIT_MIB = 512;
const SESSION_TIMEOUT_MS = 100_000;
/** Long enough for stalled clients to be closed, and for the next ones to take their place. */
const SIEGE_MS = 4000;
const RELEASE_MS = 6000;
/** A memory cgroup's folder. With it, the server runs in there on its default limits. */
const CGROUP = process.env.KEEPER_BENCH_CGROUP;

const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index));
const clientOf = ({ port }: LocalServer): Promise<Client> => connect({ port, sessionTimeoutMs: SESSION_TIMEOUT_MS });

function check(holds: boolean, what: string): void {
  if (!holds) throw new Error(`Expected that ${what}`);
}

async function relaunch(local: LocalServer, shellLine: string, overrides: Overrides = {}): Promise<KeeperServer> {
  const server = local as KeeperServer;
  await server.stop();
  server.configure(overrides);
  server.wrapper = ["sh", "-c", `${shellLine} && exec "$@"`, "sh"];
  await server.start();
  return server;
}

/** The heap is the one that Node takes in a container of 1 GiB. */
function withLittleMemory(server: LocalServer): Promise<KeeperServer> {
  if (CGROUP !== undefined) return relaunch(server, 'echo $$ > "$KEEPER_BENCH_CGROUP/cgroup.procs"');
  const keeperServer = { max_memory_usage_soft_limit: SOFT_LIMIT_MIB * MIB };
  return relaunch(server, "export NODE_OPTIONS=--max-old-space-size=512", { keeperServer });
}

function underMemoryLimit(
  summary: string,
  work: (server: LocalServer, scaled: (full: number) => number) => Promise<Row>,
): Limit {
  return {
    summary,
    servers: 1,
    async run({ servers }, scaled) {
      const server = await withLittleMemory(servers[0]);
      const rows = await measured(server, () => work(server, scaled));
      const peakMiB = peakResidentMiB(server);
      check(
        CGROUP !== undefined || peakMiB <= 1.25 * SOFT_LIMIT_MIB,
        `${peakMiB} MiB is within a quarter of the limit`,
      );
      return rows;
    },
  };
}

async function idleSocket(port: number): Promise<Socket> {
  const socket = connectSocket({ host: "127.0.0.1", port }).on("error", () => undefined);
  await new Promise((resolve) => socket.once("connect", resolve).once("close", resolve));
  return socket.unref();
}

/** Opens sessions that each send `bytes` and never read. */
async function besiege(server: LocalServer, count: number, bytes: Buffer): Promise<Socket[]> {
  const handshake = new Writer();
  writeHandshake(handshake, { sessionTimeoutMs: SESSION_TIMEOUT_MS });
  const greeting = handshake.take();
  const sockets = await Promise.all(times(count, () => idleSocket(server.port)));
  for (const socket of sockets) socket.pause().write(greeting, () => socket.write(bytes));
  return sockets;
}

function frameOf(request: Request): Buffer {
  const writer = new Writer();
  const frame = writer.beginFrame();
  request.write(writer.int(1).int(request.opcode));
  writer.endFrame(frame);
  return writer.take();
}

/** Sends requests `depth` at a time, until `count` are sent or one gets `refusal`. Returns how many were accepted. */
async function untilRefused(
  client: Client,
  plan: { count: number; depth: number; refusal: ErrorCode },
  request: (index: number) => Request,
): Promise<number> {
  let accepted = 0;
  for (let sent = 0; sent === accepted && sent < plan.count;) {
    const submit = (): Promise<number> => new Promise((resolve) => client.submit(request(sent++), resolve));
    const errors = await Promise.all(times(Math.min(plan.depth, plan.count - sent), submit));
    const unexpected = errors.find(
      (error) => ![ErrorCode.Ok, ErrorCode.NoNode, plan.refusal].includes(error as ErrorCode),
    );
    check(unexpected === undefined, `no request gets error ${unexpected}`);
    accepted += errors.filter((error) => error !== plan.refusal).length;
  }
  return accepted;
}

const neverRead = (server: LocalServer, clients: number): Promise<Socket[]> =>
  besiege(server, clients, frameOf(op.getData("/large8")));

const neverFinish = (server: LocalServer, clients: number): Promise<Socket[]> =>
  besiege(server, clients, frameOf(op.setData("/", Buffer.alloc(15 * MIB))).subarray(0, -1));

async function hoardAcls(server: LocalServer, count: number): Promise<number> {
  const aclOf = (index: number) =>
    times(10, (entry) => ({ perms: 31, scheme: "digest", id: `${index}-${entry}:`.padEnd(8000, "x") }));
  const client = await clientOf(server);
  const plan = { count, depth: 20, refusal: ErrorCode.InvalidAcl };
  const accepted = await untilRefused(client, plan, (index) => op.create(`/acl${index}`, "", { acl: aclOf(index) }));
  await client.close();
  return accepted;
}

const hoardWatches = (client: Client, count: number): Promise<number> =>
  untilRefused(client, { count, depth: 100, refusal: ErrorCode.BadArguments }, (index) =>
    op.stat(`/${index}`.padEnd(10_000, "w"), { watch: true }),
  );

async function hoardIdentities(server: LocalServer, sessions: number): Promise<number> {
  let accepted = 0;
  for (let session = 0; session < sessions; session++) {
    const client = await clientOf(server);
    const auths = times(255, (index) => client.auth("digest", `${`${index}`.padEnd(4000, "u")}:password`));
    accepted += (await Promise.allSettled(auths)).filter(({ status }) => status === "fulfilled").length;
    client.destroy();
  }
  return accepted;
}

/** What an ordinary client must still be able to do. */
async function expectService(server: LocalServer): Promise<void> {
  const client = await connect({ port: server.port, identity: "alice:password" });
  await client.create("/ordinary", Buffer.alloc(100_000), { acl: [{ perms: 31, scheme: "auth", id: "" }] });
  await client.getData("/ordinary", { watch: true });
  await client.delete("/ordinary");
  await client.close();
}

async function endSiege(server: LocalServer, sockets: Socket[]): Promise<Row> {
  await sleep(SIEGE_MS);
  await expectService(server);
  for (const socket of sockets) socket.destroy();
  return { clients: sockets.length };
}

export const BUDGETS: Readonly<Record<string, Limit>> = {
  unread: underMemoryLimit("250 clients ask for a value of 8 MiB and never read", async (server, scaled) => {
    const client = await clientOf(server);
    await client.create("/large8", Buffer.alloc(8 * MIB));
    const sockets = await neverRead(server, scaled(250));
    await sleep(100);
    await client.getData("/large8");
    await client.close();
    return endSiege(server, sockets);
  }),

  partial: underMemoryLimit("100 clients send all but the last byte of 15 MiB", async (server, scaled) =>
    endSiege(server, await neverFinish(server, scaled(100))),
  ),

  writes: underMemoryLimit("40 clients write a value of 15 MiB at once", async (server, scaled) => {
    const large = randomBytes(15 * MIB);
    const writers = await Promise.all(times(scaled(40), () => clientOf(server)));
    await Promise.all(writers.map((writer) => writer.setData("/", large).then(() => writer.close())));
    return { clients: writers.length };
  }),

  acls: underMemoryLimit("a client makes 3,200 ACLs of 80 KB", async (server, scaled) => {
    const accepted = await hoardAcls(server, scaled(3200));
    await expectService(server);
    return { accepted };
  }),

  paths: underMemoryLimit("a client sets 50,800 watches on paths of 10 KB", async (server, scaled) => {
    const client = await clientOf(server);
    const accepted = await hoardWatches(client, scaled(50_800));
    await expectService(server);
    await client.close();
    return { accepted };
  }),

  auths: underMemoryLimit("300 sessions each present 255 identities of 4 KB", async (server, scaled) => {
    const accepted = await hoardIdentities(server, scaled(300));
    await expectService(server);
    return { accepted };
  }),

  crowded: underMemoryLimit(
    "ACLs, watches and data up to their limits, then large writes, unread and partial",
    async (server, scaled) => {
      const client = await clientOf(server);
      const large = randomBytes(8 * MIB);
      for (const mib of [1, 2, 4, 8]) await client.create(`/large${mib}`, large.subarray(0, mib * MIB));
      await hoardAcls(server, scaled(3200));
      await hoardWatches(client, scaled(50_800));
      const value = Buffer.alloc(100_000, "v");
      const plan = { count: scaled(20_000), depth: 50, refusal: ErrorCode.OutOfMemory };
      let values = 0;
      // Garbage can take the server over its limit for a moment, so it is full only once the refusals last.
      for (let round = 0, added = 1; added > 0 && values < plan.count; round++) {
        added = await untilRefused(client, plan, (index) => op.create(`/${round}-${index}`, value));
        values += added;
        await sleep(1500);
      }
      // A value of the same size is no growth, so these are refused only for their size.
      const writers = await Promise.all(times(scaled(20), () => clientOf(server)));
      const rewrite = async (writer: Client): Promise<void> => {
        for (const mib of [1, 2, 4, 8])
          await tolerate(writer.setData(`/large${mib}`, large.subarray(0, mib * MIB)), ErrorCode.OutOfMemory);
        await writer.close();
      };
      await Promise.all(writers.map(rewrite));
      const sockets = [...(await neverRead(server, scaled(250))), ...(await neverFinish(server, scaled(100)))];
      await sleep(SIEGE_MS);
      await client.delete("/0-0");
      for (const socket of sockets) socket.destroy();
      await client.close();
      return { "data MiB": (values * value.length) / MIB };
    },
  ),

  files: {
    summary: "1,024 descriptors: every client slot taken, and 400 idle connections each to the Raft and client ports",
    servers: 3,
    async run({ servers: [first, peer, other] }) {
      const server = await relaunch(first, "ulimit -n 1024");
      return measured(server, async () => {
        const clients: Client[] = [];
        for (let client; clients.length < 1024 && (client = await clientOf(server).catch(() => undefined));) {
          clients.push(client);
        }
        const idle = await Promise.all(times(800, (index) => idleSocket(index % 2 ? server.port : server.raftPort)));
        check((await server.ask("ruok")) === "imok", "the probe is answered");
        // From here on there is a quorum only if the restarted peer can connect to this server.
        await peer.stop();
        peer.launch();
        await peer.waitServing();
        await other.stop();
        await clients[0].create("/written");
        const descriptors = Number((await server.mntr()).zk_open_file_descriptor_count);
        for (const connection of [...idle, ...clients]) connection.destroy();
        return { sessions: clients.length + 1, descriptors };
      });
    },
  },

  release: {
    summary: "1M znodes of 100 bytes are created and deleted",
    servers: 1,
    async run({ servers: [server] }, scaled) {
      const emptyMiB = residentMiB(server);
      const client = await clientOf(server);
      const value = Buffer.alloc(100, "v");
      const plan = { count: scaled(10_000), depth: 10, refusal: ErrorCode.OutOfMemory };
      const forAll = async (part: (path: string) => ReturnType<typeof op.delete | typeof op.create>): Promise<void> => {
        const batches = await untilRefused(client, plan, (batch) =>
          op.multi(times(100, (index) => part(`/${batch}-${index}`))),
        );
        check(batches === plan.count, "no write is refused");
      };
      await forAll((path) => op.create(path, value));
      const fullMiB = residentMiB(server);
      return measured(server, async () => {
        await forAll((path) => op.delete(path));
        await client.close();
        await sleep(RELEASE_MS);
        return { "empty MiB": emptyMiB, "full MiB": fullMiB, "MiB 6 s after": residentMiB(server) };
      });
    },
  },
};
