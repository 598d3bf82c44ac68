import { readdirSync, statSync } from "node:fs";
import { connect as connectSocket } from "node:net";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { hex64 } from "../../fourletter/index.js";
import { op } from "../../keeper/client/index.js";
import { CreateMode, FEATURE_FLAGS } from "../../keeper/protocol/codes.js";
import { clientOf } from "../support/clients.js";
import { parseTable, sharedKeeper, startKeeper, waitUntil, type KeeperServer } from "../support/index.js";
import { NOT_SERVING } from "../support/scenes.js";

const EVENTUALLY = { timeout: 30_000 };

/** Without pings, so that packets can be counted. */
const quietClientOf = (server: KeeperServer) => clientOf(server, { sessionTimeoutMs: 30_000, pings: false });

async function numbers(server: KeeperServer, word: string): Promise<Record<string, number>> {
  const table = parseTable(await server.ask(word));
  return Object.fromEntries(Object.entries(table).map(([key, value]) => [key, Number(value)]));
}

describe("one server", () => {
  const cluster = sharedKeeper({ keeperServer: { superdigest: "super:xQJmxLMiHGwaqBvst5y6rkB6HQs=" } });
  const server = () => cluster().servers[0];

  test("mntr, srvr and stat count what clients did", async () => {
    const client = await quietClientOf(server());
    expect(await server().ask("srst")).toBe("Server stats reset.\n");
    const before = await numbers(server(), "mntr");
    expect(before).toMatchObject({ zk_packets_received: 0, zk_packets_sent: 0, zk_max_latency: 0 });

    await client.create("/counted", Buffer.alloc(10_000));
    await client.create("/counted/e-", "", { mode: CreateMode.EphemeralSequential });
    await client.getData("/counted", { watch: true });
    await client.getChildren("/counted", { watch: true });
    await client.setData("/counted", Buffer.alloc(20_000));
    const after = await numbers(server(), "mntr");
    expect(after).toMatchObject({
      zk_packets_received: 5,
      zk_packets_sent: 6,
      zk_num_alive_connections: 1,
      zk_global_sessions: 1,
      zk_outstanding_requests: 0,
      zk_znode_count: before.zk_znode_count + 2,
      zk_ephemerals_count: 1,
      zk_watch_count: 1,
    });
    expect(after.zk_approximate_data_size - before.zk_approximate_data_size).toBeGreaterThanOrEqual(20_000);
    expect(after.zk_approximate_data_size - before.zk_approximate_data_size).toBeLessThan(21_000);
    expect(after.zk_highest_sequence).toBeGreaterThan(0);
    expect(after.zk_state_digest).not.toBe(before.zk_state_digest);
    expect(after.zk_open_file_descriptor_count).toBeGreaterThan(3);

    const summary =
      `Received: 5\nSent: 6\nConnections: 1\nOutstanding: 0\nZxid: 0x${client.lastZxid.toString(16)}\n` +
      `Mode: standalone\nNode count: ${after.zk_znode_count}\n`;
    expect(await server().ask("srvr")).toContain(summary);
    const stat = await server().ask("stat");
    expect(stat).toMatch(/\nClients:\n 127\.0\.0\.1:\d+\(recved=5,sent=6\)\n 127\.0\.0\.1:\d+\(recved=0,sent=0\)\n\n/);
    expect(stat).toContain(summary);
    expect(after.zk_znode_count).toBe((await client.getAllChildrenNumber("/")) + 1);
  });

  test("cons shows a connection's last request until crst", async () => {
    const startedAtMs = Date.now();
    const client = await quietClientOf(server());
    const fields = async () => {
      const line = (await server().ask("cons")).split("\n").find((text) => text.includes(hex64(client.session.id)))!;
      return Object.fromEntries([...line.matchAll(/(\w+)=(\w+)/g)].map(([, key, value]) => [key, value]));
    };
    await client.exists("/");
    await client.getData("/");
    const used = await fields();
    expect(used).toMatchObject({ recved: "2", sent: "2", lop: "Get", lcxid: hex64(2), lzxid: hex64(client.lastZxid) });
    expect(used.to).toBe(String(client.session.timeoutMs));
    expect(Number(used.est)).toBeGreaterThanOrEqual(startedAtMs);
    expect(Math.abs(Number(used.lresp) - Number(used.est))).toBeLessThanOrEqual(Date.now() - startedAtMs + 10);

    expect(await server().ask("crst")).toBe("Connection stats reset.\n");
    expect(await fields()).toMatchObject({ recved: "0", sent: "0", lop: "NA", lzxid: hex64(-1), lresp: "0" });
  });

  test("wchs, wchc, wchp and dump name each watch and ephemeral", async () => {
    const [first, second] = [await quietClientOf(server()), await quietClientOf(server())];
    const [a, b] = [first, second].map((client) => hex64(client.session.id));
    await second.create("/held", "", { mode: CreateMode.Ephemeral });
    await first.getData("/held", { watch: true });
    await second.exists("/held", { watch: true });
    await first.getChildren("/", { watch: true });

    expect(await server().ask("wchs")).toBe("2 connections watching 2 paths\nTotal watches:3\n");
    expect(await server().ask("wchc")).toBe(`${a}\n\t/held\n\t/\n${b}\n\t/held\n`);
    expect(await server().ask("wchp")).toBe(`/held\n\t${a}\n\t${b}\n/\n\t${a}\n`);
    expect(await server().ask("dump")).toBe(
      `Sessions dump (2):\n${a}\n${b}\nSessions with Ephemerals (1):\n${b}\n\t/held\n`,
    );
  });

  test("a long answer arrives whole, also at a client that has closed its own side", async () => {
    const client = await quietClientOf(server());
    const paths = Array.from({ length: 10_000 }, (_, number) => `/absent/${"x".repeat(100)}${number}`);
    for (let start = 0; start < paths.length; start += 2000) {
      await client.send(op.setWatches(client.lastZxid, { exist: paths.slice(start, start + 2000) }));
    }
    const socket = connectSocket(server().port, server().host).end("wchc\n");
    const lines = Buffer.concat(await socket.toArray()).toString();
    expect(
      lines
        .split("\n\t")
        .map((line) => line.trim())
        .sort(),
    ).toEqual([...paths, hex64(client.session.id)].sort());
  });

  test("csnp writes a snapshot, which lgif, mntr and dirs then show", async () => {
    await (await quietClientOf(server())).create("/kept");
    const index = Number(await server().ask("csnp"));
    expect(index).toBeGreaterThan(0);
    await waitUntil("the snapshot", async () => (await numbers(server(), "lgif")).last_snapshot_idx >= index);

    const log = await numbers(server(), "lgif");
    expect(log).toMatchObject({ first_log_idx: 1, last_log_idx: index, last_committed_log_idx: index });
    const { snapshotDir } = server();
    const entries = readdirSync(snapshotDir, { recursive: true }).map((name) => statSync(join(snapshotDir, `${name}`)));
    const sizes = entries.filter((entry) => entry.isFile()).map((entry) => entry.size);
    expect(sizes).toContain((await numbers(server(), "mntr")).zk_latest_snapshot_size);
    const total = sizes.reduce((sum, size) => sum + size);
    expect(await server().ask("dirs")).toMatch(new RegExp(`^snapshot_dir_size: ${total}\nlog_dir_size: [1-9]\\d*\n$`));
  });

  test("conf, envi, isro, apiv and ftfl describe the server, without its secret", async () => {
    const conf = await server().ask("conf");
    for (const line of ["server_id=1", `tcp_port=${server().port}`, `log_storage_path=${server().logDir}`]) {
      expect(conf.split("\n")).toContain(line);
    }
    expect(conf).not.toContain("xQJmx");
    expect(await server().ask("envi")).toMatch(/^zookeeper\.version=3\.9\.\d+-/m);
    expect(await server().ask("isro")).toBe("rw");
    const { data } = await (await quietClientOf(server())).getData("/keeper/api_version");
    expect(await server().ask("apiv")).toBe(String(data));
    expect(await server().ask("ftfl")).toBe(FEATURE_FLAGS.map((flag) => `${flag}\t1\n`).join(""));
  });
});

test("a command outside the allow list, under its older name, gets no answer and does nothing", async () => {
  const keeperServer = {
    four_letter_word_allow_list: undefined,
    four_letter_word_white_list: "ruok, mntr,srvr,lgif,jmst",
  };
  const [server] = (await startKeeper({ keeperServer })).servers;
  expect([await server.ask("csnp"), await server.ask("what"), await server.ask("ruok")]).toEqual(["", "", "imok"]);
  expect((await numbers(server, "lgif")).last_snapshot_idx).toBe(0);
  await expect.poll(() => server.output(), EVENTUALLY).toMatch(/does not have: jmst[^]*csnp is not in/);
});

test("a cluster reports its roles, moves its leader on request, and says when it has no quorum", async () => {
  const cluster = await startKeeper({ size: 4, start: false });
  const learner = cluster.servers[3];
  learner.member = { can_become_leader: false };
  cluster.setMembers(cluster.servers);
  await cluster.start();
  const first = await cluster.leader();
  const [second, third] = cluster.servers.filter((server) => server !== first && server !== learner);

  await expect
    .poll(() => numbers(first, "mntr"), EVENTUALLY)
    .toMatchObject({ zk_learners: 3, zk_followers: 2, zk_synced_followers: 2, zk_synced_non_voting_followers: 1 });
  expect(await second.mntr()).toMatchObject({ zk_server_state: "follower", zk_peer_state: "following - broadcast" });
  expect([await learner.role(), await learner.ask("isro")]).toEqual(["observer", "ro"]);

  const client = await quietClientOf(second);
  await client.create("/replicated");
  await client.close();
  const digestOf = async (server: KeeperServer) => (await server.ask("mntr")).replace(/[^]*(?=zk_state_digest\t)/, "");
  await expect.poll(async () => new Set(await Promise.all(cluster.servers.map(digestOf))).size, EVENTUALLY).toBe(1);
  expect(await second.ask("rcvr")).toMatch(/quorum/);

  expect(await second.ask("rqld")).toBe("Sent leadership request to leader.");
  await expect.poll(() => second.role(), EVENTUALLY).toBe("leader");
  expect(await second.ask("ydld")).toBe("Sent yield leadership request to leader.");
  await expect.poll(() => second.role(), EVENTUALLY).toBe("follower");

  await Promise.all([first.kill(), third.kill()]);
  await expect.poll(() => second.ask("mntr"), EVENTUALLY).toBe(NOT_SERVING);
  expect(await second.ask("ruok")).toBe("imok");
});
