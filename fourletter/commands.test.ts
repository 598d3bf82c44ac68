import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { createCommands, type CommandSource } from "./index.js";
import { TABLE } from "./table.js";
import { fakeSource } from "./testing/fake-source.js";

const NOT_SERVING = "This instance is not currently serving requests";
const ALL = Object.keys(TABLE);
const ONE = "0x0000000000000001";
const TWO = "0x0000000000000002";
const VERSION = "ClickHouse Keeper version: v1.2.3\n";
const SUMMARY =
  "Latency min/avg/max: 1/4/30\nReceived: 101\nSent: 102\nConnections: 5\nOutstanding: 6\n" +
  "Zxid: 0x2000000ab\nMode: leader\nNode count: 201\n";

async function piecesOf(word: string, overrides?: Partial<CommandSource>): Promise<string[]> {
  const command = createCommands(fakeSource(overrides), "*", expect.unreachable).find(Buffer.from(word))!;
  const pieces = [];
  for await (const piece of command.run()) pieces.push(piece);
  return pieces;
}

const ask = async (word: string, overrides?: Partial<CommandSource>) => (await piecesOf(word, overrides)).join("");

describe("answers", () => {
  test.each(
    Object.entries({
      ruok: "imok",
      pfev: "KeeperCommits\t305\tEntries.\nKeeperLatency\t0\tMilliseconds.\n",
      isro: "rw",
      apiv: "2",
      rcvr: "ok",
      rver: "501",
      csnp: "305",
      rqld: "Sent leadership request to leader.",
      conf: "server_id=1\nforce_sync=true\n",
      ftfl: "filtered_list\t1\nmulti_read\t0\n",
      srvr: VERSION + SUMMARY,
      stat: `${VERSION}Clients:\n 10.0.0.7:51234(recved=12,sent=11)\n [::1]:40000(recved=0,sent=0)\n\n${SUMMARY}`,
      cons:
        " 10.0.0.7:51234(recved=12,sent=11,sid=0x8100000000000001,lop=Get,est=1700000000000,to=30000," +
        "lcxid=0x000000000000001a,lzxid=0x00000000000000ff,lresp=1700000000500,llat=3,minlat=0,avglat=2,maxlat=7)\n" +
        " [::1]:40000(recved=0,sent=0,sid=0xffffffffffffffff,lop=NA,est=1700000001000,to=0," +
        "lzxid=0xffffffffffffffff,lresp=0,llat=0,minlat=0,avglat=0,maxlat=0)\n",
      wchs: "403 connections watching 402 paths\nTotal watches:401\n",
      wchc: `${ONE}\n\t/a\n\t/b\n${TWO}\n\t/a\n`,
      wchp: `/a\n\t${ONE}\n\t${TWO}\n/b\n\t${ONE}\n`,
      dump: `Sessions dump (2):\n${ONE}\n${TWO}\nSessions with Ephemerals (1):\n${TWO}\n\t/lock\n\t/member\n`,
      lgif:
        "first_log_idx\t301\nfirst_log_term\t302\nlast_log_idx\t303\nlast_log_term\t304\n" +
        "last_committed_log_idx\t305\nleader_committed_log_idx\t307\ntarget_committed_log_idx\t306\n" +
        "last_snapshot_idx\t308\nlatest_logs_cache_entries\t310\nlatest_logs_cache_size\t311\n" +
        "commit_logs_cache_entries\t0\ncommit_logs_cache_size\t0\n",
    }),
  )("%s comes in one piece", async (word, answer) => {
    expect(await piecesOf(word)).toEqual([answer]);
  });

  test("mntr has ClickHouse Keeper's keys in its order, then ours", async () => {
    const answer = (await ask("mntr")).replace(/(descriptor_count\t)-?\d+/g, "$1N");
    expect(answer).toBe(
      "zk_version\tv1.2.3\nzk_avg_latency\t4\nzk_max_latency\t30\nzk_min_latency\t1\nzk_packets_received\t101\n" +
        "zk_packets_sent\t102\nzk_num_alive_connections\t5\nzk_outstanding_requests\t6\nzk_server_state\tleader\n" +
        "zk_znode_count\t201\nzk_watch_count\t401\nzk_ephemerals_count\t202\nzk_approximate_data_size\t204\n" +
        "zk_key_arena_size\t0\nzk_latest_snapshot_size\t309\nzk_open_file_descriptor_count\tN\n" +
        "zk_max_file_descriptor_count\tN\nzk_learners\t4\nzk_followers\t3\nzk_synced_followers\t2\n" +
        "zk_synced_non_voting_followers\t1\nzk_peer_state\tleading - broadcast\nzk_global_sessions\t203\n" +
        "zk_highest_sequence\t205\nzk_cluster_version\t501\nzk_newest_cluster_version\t502\n" +
        "zk_state_digest\t206\nzk_state_digest_index\t207\n",
    );
  });

  test("a learner is a read-only observer and counts no followers", async () => {
    const learner = { role: () => "observer" as const };
    expect(await ask("isro", learner)).toBe("ro");
    expect(await ask("mntr", learner)).toContain("zk_peer_state\tobserving - broadcast\n");
    expect(await ask("mntr", learner)).not.toContain("followers");
  });

  test("envi gives the protocol level as dotted numbers", async () => {
    const answer = await ask("envi");
    expect(answer).toMatch(/^Environment:\nclickhouse\.keeper\.version=v1\.2\.3\nhost\.name=/);
    expect(answer).toMatch(/\nuser\.tmp=.+\nzookeeper\.version=3\.9\.0-keeper-1\.2\.3\n$/);
  });

  test("dirs counts files at any depth, and a missing folder as empty", async () => {
    const logDirectory = await mkdtemp(join(tmpdir(), "keeper-dirs-"));
    onTestFinished(() => rm(logDirectory, { recursive: true }));
    await mkdir(join(logDirectory, "db"));
    await writeFile(join(logDirectory, "top"), "123");
    await writeFile(join(logDirectory, "db", "inner"), "12345");
    expect(await ask("dirs", { logDirectory })).toBe("snapshot_dir_size: 0\nlog_dir_size: 8\n");
  });

  test.each([
    ["srst", "resetServerStats", "Server stats reset.\n"],
    ["crst", "resetConnectionStats", "Connection stats reset.\n"],
    ["ydld", "yieldLeadership", "Sent yield leadership request to leader."],
  ])("%s acts once", async (word, method, answer) => {
    const act = vi.fn();
    expect(await ask(word, { [method]: act })).toBe(answer);
    expect(act).toHaveBeenCalledOnce();
  });

  test("what cannot be done is answered so", async () => {
    expect(await ask("csnp", { requestSnapshot: () => undefined })).toBe("Failed to schedule snapshot creation task.");
    expect(await ask("rqld", { requestLeadership: () => false })).toBe("Failed to send leadership request to leader.");
    expect(await ask("rcvr", { recover: () => Promise.reject(new Error("It has no data.")) })).toBe("It has no data.");
    expect(await ask("rver", { raiseVersion: () => Promise.reject(new Error("there is no leader")) })).toBe(
      "The cluster version was not raised: there is no leader",
    );
  });

  test("a path cannot forge a line or steer a terminal", async () => {
    const watches = () => [{ path: "/é\n/b\x1b[2J\x9b", sessionId: 1n }];
    expect(await ask("wchp", { watches })).toBe(`/é\\x0a/b\\x1b[2J\\x9b\n\t${ONE}\n`);
    expect(await ask("wchc", { watches })).toBe(`${ONE}\n\t/é\\x0a/b\\x1b[2J\\x9b\n`);
  });

  test.each(["wchc", "wchp"])("a long %s comes in bounded pieces and lets other work run", async (word) => {
    let seen = 0;
    let seenAtNextTurn = 0;
    function* watches() {
      setImmediate(() => (seenAtNextTurn = seen));
      for (; seen < 30_000; seen++) yield { path: `/path/${seen}`, sessionId: 1n };
    }
    const pieces = await piecesOf(word, { watches });
    expect(pieces.join("").match(/\/path\//g)).toHaveLength(30_000);
    expect(Math.max(...pieces.map((piece) => piece.length))).toBeLessThan(66_000);
    expect(seenAtNextTurn).toBeGreaterThan(0);
    expect(seenAtNextTurn).toBeLessThanOrEqual(2000);
  });
});

describe("a server that is not serving", () => {
  test("still answers what does not depend on its data", async () => {
    const answering = [];
    for (const word of ALL) {
      if ((await ask(word, { condition: () => ({ kind: "waiting" }) })) !== NOT_SERVING) answering.push(word);
    }
    expect(answering.sort().join()).toBe(
      "apiv,clrs,clst,csnp,ctop,envi,ftfl,isro,lgif,lgrq,pfev,rcfg,rclc,rcvr,rqld,ruok,ydld",
    );
  });

  test("does not draw read-only clients with isro, once that mode is on", async () => {
    const isro = (kind) => ask("isro", { hasReadOnlyMode: true, condition: () => ({ kind }) });
    expect([await isro("waiting"), await isro("readOnly"), await isro("serving")]).toEqual(["null", "ro", "rw"]);
  });

  test("reports its role once it has joined a recovery", async () => {
    const answer = await ask("mntr", { condition: () => ({ kind: "joined" }), role: () => "follower" });
    expect(answer).toContain("zk_server_state\tfollower\n");
    expect(answer).toContain("zk_peer_state\tfollowing - synchronization\n");
  });

  test("says when it has diverged", async () => {
    const answer = await ask("mntr", { condition: () => ({ kind: "diverged", reason: "it has diverged" }) });
    expect(answer).toBe(`${NOT_SERVING}\nIt has stopped because it has diverged.\n`);
  });
});

describe("the allow list", () => {
  function allowedBy(list: string | undefined, warn: (message: string) => void = expect.unreachable): string[] {
    const commands = createCommands(fakeSource(), list, warn);
    return ALL.filter((word) => commands.find(Buffer.from(word))!.allowed);
  }

  test("leaves out only cses, rcfg and the long listings by default", () => {
    expect(ALL.filter((word) => !allowedBy(undefined).includes(word))).toEqual([
      "cses",
      "rcfg",
      "wchc",
      "wchp",
      "dump",
    ]);
  });

  test("may hold spaces, line breaks, a star or nothing", () => {
    expect(allowedBy(" mntr ,\r\n  ruok,")).toEqual(["ruok", "mntr"]);
    expect(allowedBy("ruok, *")).toEqual(ALL);
    expect(allowedBy("")).toEqual([]);
  });

  test("skips unknown names with one warning", () => {
    const warn = vi.fn();
    expect(allowedBy("ruok,jmst,constructor", warn)).toEqual(["ruok"]);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/: jmst, constructor$/)]]);
  });

  test("only the first four bytes name a command", () => {
    const commands = createCommands(fakeSource(), "*", expect.unreachable);
    expect(commands.find(Buffer.from("ruok\r\n"))?.name).toBe("ruok");
    for (const bytes of ["RUOK", "ruo", "\0\0\0\x2d", "\xf2uok"]) {
      expect(commands.find(Buffer.from(bytes, "latin1"))).toBeUndefined();
    }
  });
});
