import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { complete } from "../../keeper/tools/shell/complete.js";
import { TestAuthority } from "../../keeper/platform/tls/testing/certificates.js";
import { testShellAndBench } from "../suites/tools.js";
import { runKeeper, sharedKeeper, startKeeper, temporaryDir } from "../support/index.js";

const keeper = sharedKeeper();

testShellAndBench(() => keeper().servers[0]);

test("Tab completes commands and paths", async () => {
  const client = await connect({ port: keeper().servers[0].port });
  onTestFinished(() => client.close());
  for (const path of ["/tab", "/tab/a b", "/tab/apple", "/tab/apple/pip"]) await client.create(path);
  const completing = (line: string) => complete(line, "/tab", async () => client);
  expect(await completing("ls; get_a")).toEqual([["get_acl ", "get_all_children_number "], "get_a"]);
  expect(await completing("ls ")).toEqual([["a\\ b", "apple"], ""]);
  expect(await completing("cp x ../tab/ap")).toEqual([["apple/"], "ap"]);
  expect(await completing("get a\\ ")).toEqual([["a\\ b "], "a\\ "]);
  expect(await completing("get 'apple/p")).toEqual([["pip' "], "p"]);
  expect(await completing("set apple a")).toEqual([[], "a"]);
  expect(await completing("ls /missing/")).toEqual([[], "/missing/"]);
});

test("the shell finds its server in a Keeper's or a ClickHouse's file", async () => {
  const [{ host, port, configFile }] = keeper().servers;
  const clickHouse = join(temporaryDir(), "config.yaml");
  writeFileSync(clickHouse, `zookeeper:\n  identity: "bob:pw"\n  node:\n    - {host: ${host}, port: ${port}}\n`);
  expect((await runKeeper(["client", "-c", clickHouse, "-q", "touch /bobs; get_acl /bobs"])).stdout).toMatch(
    "[digest] bob:",
  );
  expect((await runKeeper(["client", "-c", configFile, "-q", "get /bobs"])).stderr).toMatch("NoAuth");
});

test("four-letter commands need no quorum", async () => {
  const [server] = (await startKeeper({ size: 3, start: false })).servers;
  server.launch();
  await server.waitListening();
  expect(await runKeeper(["client", "-h", server.address, "-q", "ruok; ls /"])).toMatchObject({
    code: 1,
    stdout: "imok\n",
    stderr: expect.stringContaining(`Cannot connect`),
  });
});

test("the shell speaks TLS, with a password and 64-bit xids", async () => {
  const cluster = await startKeeper({ start: false });
  const authority = new TestAuthority("authority");
  const { certificate, key } = authority.issue({ commonName: "both", hosts: ["127.0.0.1"] });
  const [caConfig, certificateFile, privateKeyFile] = [authority.certificate, certificate, key].map((pem, index) => {
    writeFileSync(join(cluster.dir, `${index}.pem`), pem);
    return join(cluster.dir, `${index}.pem`);
  });
  const port = await cluster.ports.take();
  cluster.servers[0].configure({
    keeperServer: { tcp_port_secure: port, client_password: "sesame" },
    settings: { use_xid_64: true },
    root: { openSSL: { server: { caConfig, certificateFile, privateKeyFile, verificationMode: "strict" } } },
  });
  await cluster.start();

  const identity = ["--tls-cert-file", certificateFile, "--tls-key-file", privateKeyFile];
  const attempt = (...flags: string[]) =>
    runKeeper(["client", "-h", `127.0.0.1:${port}`, ...identity, ...flags, "-q", "exists /"]);
  const [trusting, wary, mistaken] = await Promise.all([
    attempt("--tls-ca-file", caConfig, "--password", "sesame", "--use-xid-64"),
    attempt("--password", "sesame"),
    attempt("--accept-invalid-certificate", "--password", "barley"),
  ]);
  expect(trusting).toMatchObject({ code: 0, stdout: "1\n" });
  expect(wary).toMatchObject({ code: 1, stderr: expect.stringMatching(/certificate/) });
  expect(mistaken).toMatchObject({ code: 1, stderr: expect.stringMatching(/closed the connection/) });
});
