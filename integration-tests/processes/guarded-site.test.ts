// A ZooKeeper site that has turned on every guard, from its zoo.cfg, java.env and JAAS file.
import { createHash } from "node:crypto";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { CREATOR_ACL } from "../../keeper/client/index.js";
import { STORE_PASSWORD, store } from "../../keeper/config/tls/stores/testing/stores.js";
import { ErrorCode } from "../../keeper/protocol/codes.js";
import { PortPool } from "../../keeper/tools/cluster/ports.js";
import { connectForTest } from "../support/clients.js";
import { runKeeper, waitUntil } from "../support/index.js";
import { zooServers } from "../support/zoo-servers.js";

const SUPER_HASH = createHash("sha1").update("super:hidden-super").digest("base64");
const SECRETS = ["hidden-", STORE_PASSWORD, "response=", "rspauth"];
const MODULE = "org.apache.zookeeper.server.auth.DigestLoginModule required";

const jaasFile = (peerPassword: string) => `
Server { ${MODULE} user_ann="hidden-ann" user_bob="hidden-bob" user_admin="hidden-admin"; };
QuorumServer { ${MODULE} user_peer="${peerPassword}"; };
QuorumLearner { ${MODULE} username="peer" password="${peerPassword}"; };`;

const JAVA_ENV = `#!/usr/bin/env bash
export ZOO_LOG_DIR="$ZOOCFGDIR"
export SERVER_JVMFLAGS="-Xmx4g -Djava.security.auth.login.config=$ZOOCFGDIR/jaas.conf \\
  -Djute.maxbuffer=104857600 -Djdk.tls.ephemeralDHKeySize=2048 -Djavax.net.ssl.keyStorePassword=hidden-jmx"
SERVER_JVMFLAGS+=" -Dzookeeper.DigestAuthenticationProvider.superDigest=super:${SUPER_HASH}"
`;

const ZOO_CFG = `tickTime=2000
initLimit=10
syncLimit=5
autopurge.purgeInterval=1
authProvider.1=org.apache.zookeeper.server.auth.SASLAuthenticationProvider
requireClientAuthScheme=sasl
jaasLoginRenew=3600000
sessionRequireClientSASLAuth=true
superUser=admin
audit.enable=true
quorum.auth.enableSasl=true
quorum.auth.learnerRequireSasl=true
quorum.auth.serverRequireSasl=true
serverCnxnFactory=org.apache.zookeeper.server.NettyServerCnxnFactory
client.portUnification=true
ssl.keyStore.location=${store("server.jks")}
ssl.keyStore.password=${STORE_PASSWORD}
ssl.trustStore.location=${store("trust.jks")}
ssl.trustStore.password=${STORE_PASSWORD}
admin.enableServer=true
admin.serverAddress=127.0.0.1
keeper.logger.level=trace
keeper.keeper_server.coordination_settings.cluster_version_delay_ms=0
4lw.commands.whitelist=*, lgrq`;

function filesUnder(dir: string): string {
  const files = readdirSync(dir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  return files.map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1")).join("");
}

test("strangers get nothing as clients or as peers, and no secret is shown or stored", async () => {
  const ports = new PortPool();
  const servers = await zooServers(3, ports);
  const [first, second, intruder] = servers;
  const adminPorts = [await ports.take(), await ports.take(), await ports.take()];
  const members = servers.map(({ id, quorumPort }) => `server.${id}=127.0.0.1:${quorumPort}:1`);
  for (const server of servers) {
    server.configure([ZOO_CFG, `admin.serverPort=${adminPorts[server.id]}`, ...members]);
    writeFileSync(join(server.dir, "java.env"), JAVA_ENV);
    writeFileSync(join(server.dir, "jaas.conf"), jaasFile(server === intruder ? "hidden-guess" : "hidden-peer"));
    server.launch();
  }
  await Promise.all([first.waitServing(), second.waitServing()]);
  await first.ask("lgrq");

  const logIn = (username: string, password = `hidden-${username}`, more = {}) =>
    connectForTest({ port: first.port, sasl: { username, password }, ...more });
  const ann = await logIn("ann");
  await waitUntil("sasl ACLs are taken", () => ann.create("/own", "ann's value", { acl: CREATOR_ACL }).catch(() => ""));
  await expect((await logIn("bob")).getData("/own")).rejects.toMatchObject({ code: ErrorCode.NoAuth });
  for (const superuser of [await logIn("admin"), await logIn("bob", undefined, { identity: "super:hidden-super" })]) {
    expect(String((await superuser.getData("/own")).data)).toBe("ann's value");
  }
  const strangers = [
    () => logIn("ann", "hidden-bob"),
    () => logIn("hidden-typed-as-name"),
    () => connectForTest({ port: first.port }),
    () => connectForTest({ port: first.port, identity: "ann:hidden-ann" }),
  ];
  for (const stranger of strangers) {
    await expect(stranger().then((client) => client.getChildren("/"))).rejects.toThrow(
      /^(AuthFailed|AuthenticationRequired)/,
    );
  }

  await waitUntil("the intruder is refused", () => first.output().includes("server 2 failed to authenticate"));
  expect(await intruder.ask("srvr")).toContain("not currently serving");
  expect(filesUnder(join(intruder.dir, "keeper"))).not.toContain("ann's value");

  const audit = () => readFileSync(join(first.dir, "zookeeper_audit.log"), "utf8");
  await waitUntil("the write is audited", () => audit().includes("znode=/own"));
  const check = await runKeeper(["check-config", "--no-host-checks", "--config", first.configFile]);
  expect(check.code, check.stderr).toBe(0);
  const route = async (name: string) => (await fetch(`http://127.0.0.1:${adminPorts[0]}/commands/${name}`)).text();
  const shown = [
    ...(await Promise.all(["conf", "envi", "cons", "dump", "mntr"].flatMap((word) => [first.ask(word), route(word)]))),
    ...servers.map((server) => server.output()),
    audit(),
    check.stdout + check.stderr,
  ].join("\n");
  expect([...SECRETS, SUPER_HASH].filter((secret) => shown.includes(secret))).toEqual([]);
  const stored = filesUnder(join(first.dir, "keeper"));
  expect([...SECRETS, "ann's value"].filter((secret) => stored.includes(secret))).toEqual(["ann's value"]);
});
