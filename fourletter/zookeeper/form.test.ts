import { expect, test } from "vitest";
import { createCommands, createStandbyCommands, type Commands } from "../index.js";
import { CLIENT, fakeSource } from "../testing/fake-source.js";
import { datadog, exporter, remoteClientsForPravega, solr, telegraf } from "../testing/readers.js";

const NOT_SERVING = "This ZooKeeper instance is not currently serving requests\n";

const askerOf = (commands: Commands) => async (word: string) => {
  const command = commands.find(Buffer.from(word))!;
  if (!command.allowed) return command.refusal!;
  let text = "";
  for await (const piece of command.run()) text += piece;
  return text;
};
const server = (overrides = {}, list = "*") =>
  askerOf(createCommands(fakeSource(overrides), list, expect.unreachable, "zookeeper"));
const inRole = (role) => server({ role: () => role });
const inCondition = (kind) => server({ condition: () => ({ kind, reason: "it has diverged" }) });

test("Datadog finds each figure in its place", async () => {
  expect(await datadog(server())).toMatchObject({
    mode: "leader",
    monitoredMode: "leader",
    latency: [1, 4.9, 30],
    counts: [101, 102, 5, 6, 201],
    zxid: 2 ** 33 + 0xab,
    metrics: { zk_watch_count: 401, zk_quorum_size: 3, zk_leader_uptime: 601, zk_synced_observers: 1 },
  });
  expect(await datadog(inCondition("waiting"))).toEqual({ mode: "inactive" });
  expect(await datadog(inCondition("readOnly"))).toMatchObject({ mode: "read-only" });
});

test("Telegraf reads every line, also that of a quota whose name has a dash", async () => {
  expect(await telegraf(server())).toMatchObject({
    version: "3.9.0-keeper-1.2.3",
    avg_latency: "4.9",
    avg_updatelatency: "5.0",
    min_updatelatency: "2",
    max_updatelatency: "8",
    cnt_updatelatency: "4",
    sum_updatelatency: "20",
    p50_updatelatency: "3",
    sum_fsynctime: "40",
    looking_count: "4",
    connection_request_count: "801",
    connection_rejected: "802",
    auth_failed_count: "803",
    stale_sessions_expired: "804",
    bytes_received_count: "805",
    response_bytes: "806",
    local_sessions: "807",
    my_app_quota_count_limit_per_namespace: "701",
    my_app_quota_bytes_usage_per_namespace: "703",
    my_app_quota_exceeded_error_per_namespace: "704",
  });
});

test("an exporter finds one leader, and a leader's figures only there", async () => {
  expect(await exporter(server())).toMatchObject({ zk_ruok: 1, zk_server_leader: 1, zk_synced_followers: 2 });
  const ofFollower = await exporter(inRole("follower"));
  expect([ofFollower.zk_server_leader, ofFollower.zk_learners]).toEqual([0, undefined]);
});

test("Solr is content with followers and an observer, and with a server alone", async () => {
  const followers = ["follower", "follower", "follower"].map(inRole);
  expect(await solr([server(), ...followers, inRole("observer")])).toEqual([]);
  expect(await solr([server(), ...followers])).toEqual(["the leader reports 4 of 3"]);
  expect(await solr([inRole("standalone")])).toEqual([]);
});

test("the Pravega operator tells its own connections from others", async () => {
  const connections = () => [CLIENT, { ...CLIENT, address: "127.0.0.1:4000" }];
  expect(await remoteClientsForPravega(server({ connections }))).toBe(1);
});

test.each(
  Object.entries({
    cons:
      " /10.0.0.7:51234[1](queued=1,recved=12,sent=11,sid=0x8100000000000001,lop=GETD,est=1700000000000,to=30000," +
      "lcxid=0x1a,lzxid=0xff,lresp=1700000000500,llat=3,minlat=0,avglat=2,maxlat=7)\n" +
      " /[::1]:40000[0](queued=0,recved=0,sent=0)\n\n",
    conf:
      "clientPort=2181\nsecureClientPort=-1\ndataDir=/data\ndataDirSize=0\ndataLogDir=/datalog\ndataLogSize=0\n" +
      "tickTime=2000\nmaxClientCnxns=60\nminSessionTimeout=4000\nmaxSessionTimeout=40000\nclientPortListenBacklog=4096\n" +
      "serverId=1\nquorumPort=2888\npeerType=0\nmembership: \nserver.1=zk1:2888:3888:participant\nversion=1",
    dirs: "datadir_size: 0\nlogdir_size: 0\n",
    wchc: "0x1\n\t/a\n\t/b\n0x2\n\t/a\n\n",
    wchp: "/a\n\t0x1\n\t0x2\n/b\n\t0x1\n\n",
    dump:
      "SessionTracker dump:\nGlobal Sessions(2):\n\t0x1\n\t0x2\n" +
      "ephemeral nodes dump:\nSessions with Ephemerals (1):\n0x2:\n\t/lock\n\t/member\n",
  }),
)("%s", async (word, text) => expect(await server()(word)).toBe(text));

test("isro is rw on an observer, which forwards writes, and tells the other conditions apart", async () => {
  const askers = [inRole("observer"), inCondition("readOnly"), inCondition("waiting")];
  expect(await Promise.all(askers.map((ask) => ask("isro")))).toEqual(["rw", "ro", "null"]);
  expect((await inCondition("readOnly")("srvr")).split("\n")[1]).toBe("READ-ONLY mode; serving only read-only clients");
});

test("refusals are ZooKeeper's single lines", async () => {
  expect(await server({}, "srvr")("mntr")).toBe("mntr is not executed because it is not in the whitelist.\n");
  for (const kind of ["waiting", "diverged"]) expect(await inCondition(kind)("mntr")).toBe(NOT_SERVING);
});

test("a server on standby passes probes, keeps to the allow list and gives no figures", async () => {
  const ask = askerOf(createStandbyCommands("1.2.3", "ruok,srvr,mntr", "zookeeper"));
  expect(await Promise.all(["ruok", "srvr", "mntr", "stat"].map(ask))).toEqual([
    "imok",
    "Zookeeper version: 3.9.0-keeper-1.2.3\nMode: standby\n",
    NOT_SERVING,
    "stat is not executed because it is not in the whitelist.\n",
  ]);
});
