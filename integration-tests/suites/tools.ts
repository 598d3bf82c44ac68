/** What `keeper client` and `keeper bench` must do on any server. It runs on Keeper and on ZooKeeper. */
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, test } from "vitest";
import { type Address } from "../../keeper/client/index.js";
import { runShellLine } from "../../keeper/tools/shell/embedded.js";
import { clientOf } from "../support/clients.js";
import { keeperCommand, runKeeper, startProgram, temporaryDir, waitUntil } from "../support/index.js";

export function testShellAndBench(server: () => Address): void {
  const target = () => ["-h", server().host, "-p", String(server().port)];
  const query = (commands: string, ...flags: string[]) => runKeeper(["client", ...target(), ...flags, "-q", commands]);
  const output = async (commands: string, ...flags: string[]) => {
    const { code, stdout, stderr } = await query(commands, ...flags);
    expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
    return stdout;
  };
  const failure = (message: string) => ({ code: 1, stderr: expect.stringContaining(message) });
  const newClient = () => clientOf(server());

  test("the shell reads and writes nodes by relative paths", async () => {
    const script = `create /n 'a; b'; cd n; touch x; touch x; create "y z" {"k":1}; create s- v PERSISTENT SEQUENTIAL
      create e v ephemeral; ls; get .; get 'y z'; set x new 0; get ../n/x; rm x 1; exists x; exists /n
      get_direct_children_number; get_all_children_number /n; get_acl; sync /n; ruok`;
    const expected = ["e s-0000000002 x y z", "a; b", '{"k":1}', "new", "0", "1", "3", "3", "[world] anyone ALL", "/n"];
    expect(await output(script)).toBe([...expected, "imok", ""].join("\n"));
    expect(await output("exists /n/e; get_stat /n")).toMatch(
      /^0\ncZxid = \d+\n[^]*\ndataLength = 4\nnumChildren = 2\n$/,
    );
  });

  test("the shell surveys, copies, moves and deletes subtrees", async () => {
    await output(
      "touch /t; cd /t; create a 1; create a/b 2; create a/b/c 3; touch a/d; cpr a e; mvr e f; cp a g; mv g h",
    );
    expect(
      (await output("cd /t; tree . 2; lsr f; get f/b/c; get h; find_super_nodes 3; find_big_family a 2")).split("\n"),
    ).toEqual([
      ...["/t", "├── a", "│   ├── b", "│   └── d", "├── f", "│   ├── b", "│   └── d", "└── h"],
      ...["/t/f/b", "/t/f/b/c", "/t/f/d", "3", "1", "/t\t3", "/t/a\t4", "/t/a/b\t2", ""],
    ]);
    expect(await query("mv /t/a /t/i")).toMatchObject(failure("NotEmpty: /t/a"));
    expect(await query("mvr /t/a /t/a/b/i")).toMatchObject(failure("lies inside"));
    expect(await query("rmr /t 9")).toMatchObject(failure("more than 9 nodes"));
    expect(await output("get_all_children_number /t; rmr /t 10; exists /t")).toBe("9\n0\n");
  });

  test("copies, moves and imports keep sequence counters, so that a queue goes on", async () => {
    const file = join(temporaryDir(), "queue.json");
    const add = (queue: string) => `create ${queue}/n- \\xff PERSISTENT SEQUENTIAL`;
    const script = `touch /seq; cd /seq; touch a; ${add("a")}; ${add("a")}; ${add("a")}; rm a/n-0000000000
      cpr a copied; cp a bare; mvr a moved; create moved/owned v EPHEMERAL; export moved ${file}; import imported ${file}
      ${["copied", "bare", "moved", "imported"].map((queue) => `${add(queue)}; ls ${queue}`).join(";")}`;
    const { code, stdout, stderr } = await query(script);
    expect([code, stderr]).toEqual([0, expect.stringContaining("Ephemeral nodes left out: 1")]);
    expect(stdout.replaceAll("n-000000000", "").split("\n")).toEqual(["1 2 3", "3", "1 2 4 owned", "1 2 4", ""]);
    expect(await query(`export /seq ${file}`)).toMatchObject(failure("file already exists"));
    expect(await query(`import /seq/moved ${file}`)).toMatchObject(failure("NodeExists: /seq/moved"));

    // Larger than one of ZooKeeper's requests, with a counter that takes more than one to move, and saved as on Windows.
    const exported = JSON.parse(await output("export /seq/imported"));
    expect(exported.nodes[1]).toMatchObject({ path: "/n-0000000001", dataBase64: "/w==" });
    exported.nodes[0].nextSequence = 5000;
    for (const name of "abc")
      exported.nodes.push({ ...exported.nodes[0], path: `/${name}`, data: name.repeat(400_000), nextSequence: 0 });
    writeFileSync(file, `\ufeff${JSON.stringify(exported, null, 1).replaceAll("\n", "\r\n")}`, "utf16le");
    const again = JSON.parse(await output(`import /seq/large ${file}; export /seq/large`));
    expect(again.nodes).toEqual(exported.nodes.toSorted((a, b) => (a.path < b.path ? -1 : 1)));
  });

  test("the shell inside a server neither reads nor writes its files", async () => {
    const printed: unknown[] = [];
    const link = {
      dial: () => connect(server()),
      fourLetter: async () => "",
      print: (text) => void printed.push(text),
    };
    const file = join(temporaryDir(), "export.json");
    for (const line of [`export /zookeeper ${file}`, `import /stolen ${file}`]) {
      await runShellLine({ line, directory: "/", signal: new AbortController().signal, ...link });
    }
    expect(printed).toEqual([0, 1].map(() => expect.stringContaining("has no files")));
  });

  test("the shell sets, lists and drops quotas", async () => {
    const listing = (limits: string) => `Output quota for /q/a ${limits}\nOutput stat for /q/a count=2,bytes=3\n`;
    const script = `touch /q; cd /q; create a 1; create a/b 23; setquota -n 5 a; setquota -B 9 a; listquota a
      delquota -n a; listquota a`;
    expect(await output(script)).toBe(
      ["5", "-1"].map((count) => listing(`count=${count},bytes=-1=;byteHardLimit=9;countHardLimit=-1`)).join(""),
    );
    expect(await query("setquota -n 1 /q/a/b")).toMatchObject(failure("lies below /q/a"));
    expect(await query("setquota -n 1 /q")).toMatchObject(failure("lies above /q/a"));
    const dropped = await query("delquota /q/a; exists /zookeeper/quota/q; listquota /q/a");
    expect(dropped).toMatchObject({ ...failure("/q/a has no quota"), stdout: "0\n" });
  });

  test("only dead backups are deleted", async () => {
    const nodes = ["", "/dead", "/dead/stage", "/live", "/live/stage", "/live/stage/alive|host"];
    const setup = nodes.map((node) => `touch /clickhouse/backups${node}`).join(";");
    expect(await output(`touch /clickhouse; ${setup}; delete_stale_backups; ls /clickhouse/backups`)).toBe(
      "/clickhouse/backups/dead\nlive\n",
    );
  });

  test("a failure ends the script, and a malformed script runs nothing", async () => {
    expect(await query("get /missing; touch /never")).toMatchObject(failure("NoNode: /missing"));
    expect(await query("touch /never; craete /x y")).toMatchObject(failure("Did you mean create?"));
    expect(await output("exists /never")).toBe("0\n");
  });

  test("JSON and a pipe both keep every byte", async () => {
    const lines = await output(String.raw`create /j '\x1b[2J\xff'; get /j; set /j 'é\x1b'; get /j; ls /j`, "--json");
    expect(lines).not.toContain("\x1b");
    expect(
      lines
        .trimEnd()
        .split("\n")
        .map((line) => JSON.parse(line)),
    ).toMatchObject([
      { path: "/j" },
      { dataBase64: Buffer.from("\x1b[2J\xff", "latin1").toString("base64") },
      { version: 1 },
      { data: "é\x1b", stat: { ephemeralOwner: "0" } },
      [],
    ]);
    expect(await output("get /j")).toBe("é\x1b\n");
  });

  test("an identity protects what it creates, also after a move", async () => {
    await output("touch /own");
    await output("create /own/a secret; mv /own/a /own/b", "--identity", "alice:pw");
    expect(await query("get /own/b")).toMatchObject(failure("NoAuth"));
    expect(await query("lsr /own")).toMatchObject({ stdout: "/own/b\n", stderr: "No permission to list /own/b\n" });
  });

  test("set_acl changes a node or a subtree, and says how far it got", async () => {
    await output(
      "touch /acl; touch /acl/a; touch /acl/a/b; touch /acl/c; set_acl /acl/c world:anyone:r,ip:10.0.0.0/8:cdrwa 0",
    );
    expect(await output("get_acl /acl/c")).toBe("[world] anyone READ\n[ip] 10.0.0.0/8 ALL\n");
    expect(await query("set_acl /acl world:anyone:r 7")).toMatchObject(failure("BadVersion"));
    expect(await query("set_acl /acl nothing:anyone:r RECURSIVE")).toMatchObject(failure("InvalidAcl"));
    const closing = await query("set_acl /acl auth::cdrwa recursive", "--identity", "alice:pw");
    expect(closing).toMatchObject(failure("Changed 3 of 4 nodes. The first refusal: NoAuth: /acl/c"));
    expect(await query("get /acl/a/b")).toMatchObject(failure("NoAuth"));
  });

  test("the shell creates containers and nodes with a TTL", async () => {
    const script = "touch /kinds; create /kinds/box '' CONTAINER; create /kinds/ v SEQUENTIAL TTL=600000; ls /kinds";
    expect(await output(script)).toBe("0000000001 box\n");
    expect(await query("create /kinds/e v EPHEMERAL TTL=5")).toMatchObject(failure("Only a persistent node"));
    expect(await query("create /kinds/e v TTL=0")).toMatchObject(failure("The TTL must be"));
  });

  test("piped lines must confirm a recursive delete", async () => {
    const pipe = (input: string, ...flags: string[]) => runKeeper(["client", ...target(), ...flags], { input });
    expect(await pipe("touch /c\r\nrmr /c\r\nn\r\n")).toMatchObject(failure("Not confirmed"));
    expect(await pipe("exists /c\nrmr /c\ny\nexists /c")).toMatchObject({ code: 0, stdout: "1\n0\n" });
    const bells = "\x07\x07\x07\x07\n";
    expect(await pipe("get /c\nexists /c\n", "--tests-mode")).toMatchObject({ code: 1, stdout: `${bells}0\n${bells}` });
  });

  test("watch prints changes at and below a path", async () => {
    const watcher = startProgram(keeperCommand("client", ...target(), "-q", "watch /w 4; exists /w"));
    await waitUntil("it watches", () => watcher.stderr.includes("Watching /w"));
    await output("touch /w; touch /w/a; set /w/a 1; rm /w/a");
    const stdout = "Created /w\nCreated /w/a\nDataChanged /w/a\nDeleted /w/a\n1\n";
    expect(await watcher.result).toMatchObject({ code: 0, stdout });
  });

  test("every workload runs without errors and leaves nothing behind", async () => {
    const client = await newClient();
    await client.create("/bench");
    const { code, stdout } = await runKeeper([
      "bench",
      ...target(),
      "--parent",
      "/bench",
      "-c",
      "2",
      "-n",
      "2100",
      "--json",
    ]);
    const workloads = ["set", "get", "mixed", "multi", "create", "clickhouse"];
    expect(JSON.parse(stdout)).toMatchObject(workloads.map((workload) => ({ workload, requests: 2100 })));
    expect(code).toBe(0);
    expect(await client.stat("/bench")).toMatchObject({ numChildren: 0, cversion: 2 * workloads.length });
  });

  test("the benchmark sends lists and large values at a rate", async () => {
    const flags = ["-c", "2", "-n", "20", "--rate", "500", "--json"];
    const { stdout } = await runKeeper(["bench", "list", "large", ...target(), ...flags]);
    expect(JSON.parse(stdout)).toMatchObject([
      { workload: "list", requests: 20, rate: 500, valueBytes: 100 },
      { workload: "large", requests: 20, rate: 500, valueBytes: 65_536 },
    ]);
  });

  test("the benchmark counts rolled-back transactions as errors, and cleans up when interrupted", async () => {
    const client = await newClient();
    await client.create("/spoilt");
    const flags = ["--parent", "/spoilt", "-c", "1", "-d", "1", "-n", "1000000000"];
    const bench = startProgram(keeperCommand("bench", "multi", ...target(), ...flags));
    const root = `/spoilt/${await waitUntil("it has a root", async () => (await client.getChildren("/spoilt"))[0])}`;
    await waitUntil("it writes", async () => (await client.exists(`${root}/k1`))?.version);
    await client.create(`${root}/passing`);
    // Each failed transaction uses a zxid, and nothing else is writing.
    const spoiltAt = client.lastZxid;
    await waitUntil("it has failed", () => client.sync().then(() => client.lastZxid > spoiltAt + 1));
    expect(await bench.kill("SIGINT")).toMatchObject(failure("× NodeExists"));
    expect(await client.getChildren("/spoilt")).toEqual([]);
  });
}
