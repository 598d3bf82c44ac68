/** What ClickHouse Keeper's operators and their users call: `rcfg`, `/api/v1/` and the series that alerts read. */
import { mkdirSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import net from "node:net";
import { beforeAll, describe, expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { Writer } from "../../keeper/protocol/writer.js";
import { configureHttp, type Endpoints } from "../support/http.js";
import { type KeeperServer, parseTable, sharedKeeper, startKeeper } from "../support/index.js";

const EVENTUALLY = { timeout: 30_000, interval: 100 };

async function rcfg({ host, port }: KeeperServer, request: object): Promise<{ status: string; message: string }> {
  const socket = net.connect({ host, port });
  socket.write(Buffer.concat([Buffer.from("rcfg"), new Writer().string(JSON.stringify(request)).take()]));
  return JSON.parse(Buffer.concat(await socket.toArray()).toString());
}

test("rcfg adds a member, moves the lead between two others, and removes the old leader", async () => {
  const keeperServer = { enable_reconfiguration: true, four_letter_word_allow_list: "*", client_password: "secret" };
  const cluster = await startKeeper({ size: 2, keeperServer });
  const [leader, [asked]] = [await cluster.leader(), await cluster.followers()];
  const added = await cluster.add();
  added.launch();
  const actions = [
    { add_members: [{ id: added.id, endpoint: `${added.host}:${added.raftPort}` }] },
    { transfer_leadership: [added.id] },
    { remove_members: [leader.id] },
    { set_priority: [{ id: asked.id, priority: 7 }] },
  ];
  expect(await rcfg(asked, { preconditions: { members: [1] }, actions })).toEqual({
    status: "error",
    message: "Precondition failed: the members are 1, 2",
  });
  expect(await rcfg(asked, { preconditions: { members: [1, 2] }, actions })).toEqual({
    status: "ok",
    message: "Reconfiguration successfully applied",
  });
  const client = await connect({ port: asked.port, password: "secret" });
  expect(String((await client.getData("/keeper/config")).data)).toBe(
    `server.${asked.id}=${asked.host}:${asked.raftPort};participant;7\n` +
      `server.${added.id}=${added.host}:${added.raftPort};participant;1`,
  );
  await client.close();
  expect(await added.role()).toBe("leader");
});

describe("one server", () => {
  const cluster = sharedKeeper({
    start: false,
    keeperServer: {
      four_letter_word_allow_list: "ruok,mntr,lgif,csnp,pfev,rclc,clrs,lgrq,rcfg",
      http_control: { commands: { enabled: true }, storage: { enabled: true } },
    },
  });
  let server: KeeperServer;
  let endpoints: Endpoints;
  beforeAll(async () => {
    [server] = cluster().servers;
    endpoints = (await configureHttp(cluster()))(server);
    await server.start();
  });

  async function call(method: string, path: string, body?: string | Buffer): Promise<[number, string]> {
    const response = await fetch(`${endpoints.control}/api/v1/${path}`, { method, body });
    return [response.status, await response.text()];
  }
  const run = async (command: string, cwd = "/") => {
    const [status, text] = await call("GET", `commands?${new URLSearchParams({ command, cwd })}`);
    return { status, ...JSON.parse(text) };
  };

  test("storage creates, reads, lists, changes and deletes", async () => {
    expect(await call("POST", "storage/a%20b", "one")).toEqual([201, "Created\n"]);
    expect(await call("POST", "storage/a%20b/c", Buffer.alloc(3_000_000, "x"))).toEqual([201, "Created\n"]);
    expect((await call("GET", "storage/a%20b/c"))[1]).toHaveLength(3_000_000);
    expect(await call("PUT", "storage/a%20b?version=0", "two")).toEqual([200, "OK\n"]);
    expect(await call("GET", "storage/a%20b")).toEqual([200, "two"]);
    expect(JSON.parse((await call("GET", "storage/a%20b?children=true"))[1])).toMatchObject({
      child_node_names: ["c"],
      stat: { version: 1, numChildren: 1, dataLength: 3, ephemeralOwner: 0 },
    });
    const statuses = {
      "HEAD storage": 200,
      "HEAD storage/none": 404,
      "POST storage/a%20b": 409,
      "POST storage/none/c": 404,
      "PUT storage/a%20b?version=0": 409,
      "PUT storage/a%20b": 400,
      "GET storage/%ff": 400,
      "PATCH storage/a%20b": 405,
      "DELETE storage/a%20b?version=-1": 500,
      "DELETE storage/a%20b/c?version=0": 204,
    };
    for (const [request, status] of Object.entries(statuses)) {
      const [method, path] = request.split(" ");
      expect([request, (await call(method, path))[0]]).toEqual([request, status]);
    }
    const many = await Promise.all(Array.from({ length: 20 }, (_, n) => call("POST", `storage/a%20b/${n}`)));
    expect(many.map(([status]) => status)).toEqual(Array(20).fill(201));
  });

  test("commands runs four-letter words under the allow list, and shell lines", async () => {
    expect(await run("ruok")).toEqual({ status: 200, result: "imok" });
    expect(await call("POST", "commands/ruok")).toEqual([200, '{"result":"imok"}']);
    expect(await run("stat")).toMatchObject({ status: 403 });
    expect((await run("flwc stat")).result).toBe("stat is not in four_letter_word_allow_list\n");
    expect((await call("GET", "commands"))[0]).toBe(400);
    await run("create /shell ''; create /shell/child value");
    expect(await run("get child; cd child", "/shell")).toEqual({ status: 200, result: "value\n", cwd: "/shell/child" });
    expect(await run("get /none")).toMatchObject({ status: 200, result: expect.stringContaining("NoNode") });
  });

  test("both obey ACLs, also one that names this machine's address", async () => {
    const client = await connect({ port: server.port });
    await client.create("/private", "hidden", { acl: [{ perms: 31, scheme: "ip", id: server.host }] });
    await client.close();
    expect(await call("GET", "storage/private")).toEqual([500, "The request failed: NoAuth.\n"]);
    expect((await call("PUT", "storage/private?version=-1", "x"))[0]).toBe(500);
    expect((await run("get /private")).result).toContain("NoAuth");
  });

  const statusWith = (headers: http.OutgoingHttpHeaders, method = "GET", path = "commands?command=ruok") =>
    new Promise((resolve, reject) => {
      const request = http.request(`${endpoints.control}/api/v1/${path}`, { method, headers, agent: false });
      request.on("response", (response) => resolve(response.resume().statusCode)).on("error", reject);
      request.flushHeaders();
    });

  test("other sites' pages are refused, and programs under any name are not", async () => {
    expect(await statusWith({ "sec-fetch-site": "cross-site" })).toBe(403);
    expect(await statusWith({ "sec-fetch-site": "same-origin", host: "rebound.example" })).toBe(403);
    expect(await statusWith({ "user-agent": "Mozilla/5.0" })).toBe(403);
    expect(await statusWith({ origin: "http://other.example" }, "GET", "storage")).toBe(403);
    expect(await statusWith({ "user-agent": "Mozilla/5.0", "sec-fetch-site": "none" })).toBe(200);
    expect(await statusWith({ "user-agent": "curl/8", host: "keeper.service.example" })).toBe(200);
    const disguised = { "user-agent": "curl/8", "accept-language": "" };
    expect(await statusWith({ ...disguised, host: "rebound.example" })).toBe(403);
    expect(await statusWith(disguised)).toBe(200);
    expect(await statusWith({ ...disguised, host: "keeper.service.example", "sec-fetch-mode": "cors" })).toBe(200);
  });

  test("bodies and results are bounded", async () => {
    expect(await statusWith({ "content-length": 2 ** 23 + 1 }, "POST", "storage/large")).toBe(413);
    await call("POST", "storage/large", Buffer.alloc(3_000_000));
    expect((await run("get /large")).result).toContain("more than 2097152 bytes");
  });

  test("rclc, clrs, lgrq and pfev answer, and rcfg needs enable_reconfiguration", async () => {
    expect([await server.ask("rclc"), await server.ask("clrs"), await server.ask("lgrq")]).toEqual([
      "ok",
      "ok",
      "enabled",
    ]);
    await call("HEAD", "storage/logged");
    expect(await server.ask("lgrq")).toBe("disabled");
    await expect.poll(() => server.output(), EVENTUALLY).toMatch(/bytes, as before[^]*Exists "\/logged"/);
    expect(await server.ask("pfev")).toMatch(/^(\w+\t\d+\t[^\t\n]+\n)+$/);
    expect(await rcfg(server, { actions: [] })).toEqual({ status: "error", message: "enable_reconfiguration is off" });
  });

  test("each series of Altinity's alerts is there, and a failed snapshot is counted", async () => {
    const scrape = async () => (await fetch(endpoints.metrics)).text();
    const text = await scrape();
    const gauges =
      "MaxLatency EphemeralsCount SyncedFollowers IsLeader IsExceedingMemorySoftLimitHit OpenFileDescriptorCount MaxFileDescriptorCount";
    for (const name of gauges.split(" ")) expect(text).toContain(`\nClickHouseAsyncMetrics_Keeper${name} `);
    expect(text).toContain("\nClickHouseMetrics_KeeperOutstandingRequests 0\n");
    expect(text).toContain("\nClickHouseProfileEvents_KeeperCommitsFailed 0\n");
    expect(text).toContain("\nClickHouseProfileEvents_KeeperSnapshotCreationsFailed 0\n");
    const { last_log_idx: index } = parseTable(await server.ask("lgif"));
    // Folders stand where the next snapshot would be begun.
    for (let ahead = 0; ahead < 5; ahead++)
      mkdirSync(join(server.snapshotDir, `snapshot_${Number(index) + ahead}.snap.0.tmp`));
    await server.ask("csnp");
    await expect.poll(scrape, EVENTUALLY).toMatch(/^ClickHouseProfileEvents_KeeperSnapshotCreationsFailed [1-9]/m);
  });
});
