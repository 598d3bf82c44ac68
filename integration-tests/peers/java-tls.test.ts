// With TLS_MATRIX=1, ZooKeeper 3.9 is held to the same answers.
import { once } from "node:events";
import { copyFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "node:tls";
import { expect, test } from "vitest";
import { fourLetter } from "../../keeper/client/index.js";
import { store, STORE_PASSWORD } from "../../keeper/config/tls/stores/testing/stores.js";
import { run, startKeeper, startZooKeeper, temporaryDir, waitUntil } from "../support/index.js";
import { SHORT_LIVED_JVM, zookeeperClasspath } from "../support/zookeeper.js";
import { programFile } from "./failover.js";

const HOST = "127.0.0.1";

function settings(dir: string, securePort: number) {
  copyFileSync(store("server-java8.p12"), join(dir, "server.p12"));
  writeFileSync(join(dir, "password"), `${STORE_PASSWORD}\n`);
  return {
    secureClientPort: securePort,
    secureClientPortAddress: HOST,
    serverCnxnFactory: "org.apache.zookeeper.server.NettyServerCnxnFactory",
    "client.portUnification": true,
    "client.certReload": true,
    "authProvider.x509": "org.apache.zookeeper.server.auth.X509AuthenticationProvider",
    "X509AuthenticationProvider.superUser": "CN=admin,O=Example",
    "ssl.keyStore.location": join(dir, "server.p12"),
    "ssl.keyStore.passwordPath": join(dir, "password"),
    "ssl.trustStore.location": store("trust.jks"),
    "ssl.trustStore.password": STORE_PASSWORD,
    "ssl.enabledProtocols": "TLSv1.2,TLSv1.3",
    "ssl.ciphersuites": "TLS_AES_128_GCM_SHA256,TLS_ECDHE_RSA_WITH_AES_128_CBC_SHA256",
  };
}

async function expectJavaAnswers(unifiedPort: number, securePort: number): Promise<void> {
  const java = ["java", ...SHORT_LIVED_JVM, "-cp", zookeeperClasspath("3.9"), programFile("TlsClients.java")];
  const { stdout } = await run([...java, store("./"), String(unifiedPort), String(securePort)]);
  expect(stdout.trim().split("\n")).toEqual([
    "owner=1.2.840.113549.1.9.1=#160d61406578616d706c652e636f6d,CN=alice,OU=R\\+D,O=Example\\, Inc.,C=DE",
    "unifiedTls=hers",
    "unifiedPlain=NOAUTH",
    "unifiedWithoutCertificate=CONNECTIONLOSS",
    "superUser=hers",
    "otherUser=NOAUTH",
    "withoutCertificate=CONNECTIONLOSS",
    "untrusted=CONNECTIONLOSS",
    "plainOnSecure=CONNECTIONLOSS",
    "listedSuite=hers",
    "unlistedSuite=CONNECTIONLOSS",
  ]);
}

async function subjectAt(port: number): Promise<string | undefined> {
  const socket = connect({ host: HOST, port, rejectUnauthorized: false }).on("error", () => {});
  await once(socket, "secureConnect");
  const subject = socket.getPeerX509Certificate()?.subject;
  socket.destroy();
  return subject;
}

test("the Java client works over TLS with a site's zoo.cfg and stores, and a new store is taken up", async () => {
  const cluster = await startKeeper({ start: false });
  const [[server], securePort] = [cluster.servers, await cluster.ports.take()];
  const zooCfg = {
    ...{ dataDir: server.dir, clientPort: server.port, clientPortAddress: HOST, "admin.enableServer": false },
    ...{ "4lw.commands.whitelist": "*", "keeper.config_reload_interval_ms": 50, ...settings(server.dir, securePort) },
  };
  const file = join(server.dir, "zoo.cfg");
  writeFileSync(
    file,
    Object.entries(zooCfg)
      .map(([key, value]) => `${key}=${value}\n`)
      .join(""),
  );
  await server.start("--config", file);
  await expectJavaAnswers(server.port, securePort);
  expect(await fourLetter(HOST, server.port, "ruok")).toBe("imok");

  copyFileSync(store("self-signed.jks"), join(server.dir, "server.p12"));
  for (const port of [server.port, securePort]) {
    await waitUntil("the new certificate is shown", async () => (await subjectAt(port)) === "CN=localhost");
  }
  expect(server.output()).not.toContain(STORE_PASSWORD);
});

test.runIf(process.env.TLS_MATRIX)("ZooKeeper gives the same answers", async () => {
  const securePort = await (await startKeeper({ start: false })).ports.take();
  const { servers } = await startZooKeeper({ release: "3.9", zooCfg: settings(temporaryDir(), securePort) });
  await expectJavaAnswers(servers[0].port, securePort);
});
