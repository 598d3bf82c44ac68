// Tests that move hundreds of megabytes, read /proc, or wait out a fixed limit.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { type Client, hasCode, op, type Operation } from "../../keeper/client/index.js";
import { CreateMode, ErrorCode } from "../../keeper/protocol/codes.js";
import { clientOf } from "../support/clients.js";
import { type KeeperServer, parseTable, startKeeper, waitUntil } from "../support/index.js";
import { framesOf, handshakeOf, Wire } from "../support/wire.js";

const MIB = 2 ** 20;
const LIMIT_MIB = 220;
const range = (length: number) => Array.from({ length }, (_, number) => number);

function residentMib({ pid }: KeeperServer): number {
  return Number(/VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, "utf8"))![1]) / 1024;
}

async function inBatches(client: Client, count: number, part: (number: number) => Operation): Promise<void> {
  for (let start = 0; start < count; start += 2000) {
    await client.multi(range(Math.min(2000, count - start)).map((number) => part(start + number)));
  }
}

test.each([
  { valueBytes: 500, perMulti: 2000 },
  { valueBytes: 200_000, perMulti: 5 },
])(
  "above the soft limit only growth is refused, and deleting values of $valueBytes bytes ends that",
  { tags: ["slow"] },
  async ({ valueBytes, perMulti }) => {
    const [server] = (await startKeeper({ keeperServer: { max_memory_usage_soft_limit: LIMIT_MIB * MIB } })).servers;
    const client = await clientOf(server);
    await client.create("/small", "12345");
    const value = Buffer.alloc(valueBytes);
    const batch = (number: number, part: (path: string) => Operation) =>
      client.multi(range(perMulti).map((index) => part(`/${number}-${index}`)));
    const accepted = (write: Promise<unknown>) =>
      write.then(
        () => true,
        (error) => (hasCode(error, ErrorCode.OutOfMemory) ? false : Promise.reject(error)),
      );
    // Garbage may take the server over the limit for a moment, so it is full only when the refusals last.
    let batches = 0;
    let acceptedAtMs = performance.now();
    while (performance.now() - acceptedAtMs < 3000) {
      expect(batches).toBeLessThan(400);
      if (await accepted(batch(batches, (path) => op.create(path, value)))) {
        batches++;
        acceptedAtMs = performance.now();
      } else await new Promise((resolve) => setTimeout(resolve, 100));
    }
    expect(residentMib(server)).toBeLessThan(LIMIT_MIB * 1.3);
    expect(batches).toBeGreaterThan(30);
    expect(server.output()).toMatch(/Refusing writes that grow the data/);

    const newcomer = await clientOf(server);
    // These arrive together, so the server is short of memory for all of them or for none.
    const attempt = () =>
      Promise.all([
        accepted(newcomer.create("/filler-", Buffer.alloc(5000), { mode: CreateMode.Sequential })),
        accepted(newcomer.setData("/small", "a longer value")),
        accepted(newcomer.setData("/small", "54321")),
        accepted(newcomer.getData("/0-0")),
      ]);
    await expect.poll(attempt, { timeout: 30_000, interval: 1 }).toEqual([false, false, true, true]);
    await newcomer.close();

    const half = batches >> 1;
    for (const number of range(half)) await batch(number, (path) => op.delete(path));
    for (const number of range(half >> 1)) {
      await waitUntil("writes resume", () => accepted(batch(number, (path) => op.create(path, value))), 15_000);
    }
    expect(server.output()).toMatch(/Accepting all writes again/);
  },
);

test(
  "a huge directory listed again and again, read or unread, starves nobody and takes bounded memory",
  { tags: ["slow"] },
  async () => {
    const [server] = (await startKeeper()).servers;
    const mute = await Wire.open(server);
    const stammering = await Wire.open(server);
    stammering.socket.write(handshakeOf().subarray(0, 20));
    const client = await clientOf(server);
    await client.create("/huge");
    await inBatches(client, 50_000, (number) => op.create(`/huge/${String(number).padStart(36, "0")}`));
    const bystander = await clientOf(server, { sessionTimeoutMs: 4000 });
    await bystander.create("/bystander", "", { mode: CreateMode.Ephemeral });
    const before = residentMib(server);

    // Each asks for 20 GB of replies, the second with writes between its reads.
    const list = op.getChildren("/huge");
    const [reads, mixed] = [[list], [op.setData("/huge", ""), ...Array(49).fill(list)]];
    for (const pattern of [reads, mixed]) {
      const wire = await Wire.withSession(server, { sessionTimeoutMs: 100_000 });
      wire.socket.pause().write(framesOf(range(10_000).map((number) => pattern[number % pattern.length])));
    }
    const listings = 200;
    let listed = 0;
    let failed = 0;
    for (const number of range(listings)) {
      if (number % 50 === 0) client.submit(op.setData("/huge", ""), () => undefined);
      client.submit(list, (error) => void (listed++, (failed += error === ErrorCode.Ok ? 0 : 1)));
    }
    const listedPerTurn = [];
    let peak = before;
    while (listed < listings) {
      const start = listed;
      await bystander.getData("/bystander");
      listedPerTurn.push(listed - start);
      peak = Math.max(peak, residentMib(server));
    }
    expect(failed).toBe(0);
    expect(Math.max(...listedPerTurn)).toBeLessThan(listings / 5);
    expect(peak - before).toBeLessThan(200);
    await bystander.setData("/bystander", "alive");

    await Promise.all([mute.closed, stammering.closed]);
    await waitUntil("the log names both", () =>
      [`${mute.name}: it sent no handshake in 10000 ms`, `${stammering.name}: it had no session after 10000 ms`].every(
        (line) => server.output().includes(line),
      ),
    );
  },
);

test(
  "under churn of nodes, watches, failed multis and sessions, memory follows the live data",
  { tags: ["slow"] },
  async () => {
    const settings = { snapshot_distance: 2000, reserved_log_items: 500, rotate_log_storage_interval: 500 };
    const [server] = (await startKeeper({ settings })).servers;
    const counts = async () => {
      const { zk_znode_count, zk_watch_count, zk_global_sessions, zk_approximate_data_size } = await server.mntr();
      return { zk_znode_count, zk_watch_count, zk_global_sessions, zk_approximate_data_size };
    };
    const empty = await counts();
    const resident = [];
    for (const round of range(150)) {
      const client = await clientOf(server, { identity: `user${round}:secret`, onEvent: () => undefined });
      const acl = [{ perms: 31, scheme: "auth", id: "" }];
      const value = Buffer.alloc(20_000 + ((round * 977) % 20_000));
      await Promise.all(
        range(20).flatMap((number) => {
          const path = `/${round}-${number}`;
          return [
            client.create(path, value, { acl, mode: CreateMode.Ephemeral }),
            client.exists(`${path}/${"never".repeat(5000)}`, { watch: true }),
            client.multi([op.setData(path, ""), op.check("/absent")]).catch(() => undefined),
            number % 2 === 0 && client.delete(path),
          ];
        }),
      );
      await client.close();
      resident.push(residentMib(server));
    }
    expect(await counts()).toEqual(empty);
    // From one of these stretches to the other, 54 MB of values and 45 MB of watched paths come and go.
    expect(Math.min(...resident.slice(120)) - Math.min(...resident.slice(30, 60))).toBeLessThan(30);
  },
);

test("requests and heartbeats go on while a large tree is snapshotted", async () => {
  const cluster = await startKeeper({ size: 3, settings: { snapshot_distance: 10_000_000 } });
  const [follower] = await cluster.followers();
  const leader = await cluster.leader();
  const client = await clientOf(leader);
  await inBatches(client, 100_000, (number) => op.create(`/${number}`, String(number).repeat(20)));
  const elections = () => cluster.servers.map((server) => server.output().match(/Standing for election/g)?.length);
  const before = elections();

  const index = Number(await leader.ask("csnp"));
  let served = 0;
  while (Number(parseTable(await leader.ask("lgif")).last_snapshot_idx) < index) {
    await client.setData("/99999", String(++served));
    expect(String((await client.getData("/99999")).data)).toBe(String(served));
  }
  expect(served).toBeGreaterThan(1);
  expect([elections(), await follower.role()]).toEqual([before, "follower"]);
});
