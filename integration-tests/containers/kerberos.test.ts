import { chmodSync } from "node:fs";
import { connect, createServer } from "node:net";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { expect, onTestFinished, test } from "vitest";
import { PortPool } from "../../keeper/tools/cluster/ports.js";
import { programFile } from "../peers/failover.js";
import { outputOf, temporaryDir } from "../support/index.js";
import { REALM, startKdc } from "../support/kdc.js";
import { SHORT_LIVED_JVM, zookeeperClasspath } from "../support/zookeeper.js";
import { emptyVolume, Mount, podNetwork } from "./pods.js";

const SERVICE = `zookeeper/keeper.test@${REALM}`;
const login = (keytab: string, principal: string) =>
  `{ com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true keyTab="${keytab}" principal="${principal}"; };`;

test("the image takes a Kerberos ticket, also with a read-only root", async () => {
  const ports = new PortPool();
  onTestFinished(() => ports.release());
  const conf = new Mount({
    "zoo.cfg": `dataDir=/data\nclientPort=2181\nauthProvider.1=org.apache.zookeeper.server.auth.SASLAuthenticationProvider`,
    "java.env": "SERVER_JVMFLAGS=-Djava.security.auth.login.config=/conf/jaas.conf",
  });
  const kdc = await startKdc(conf.dir, await ports.take(), { "server.keytab": [SERVICE], "client.keytab": ["carol"] });
  onTestFinished(async () => void (await kdc.program.kill()));
  chmodSync(join(conf.dir, "server.keytab"), 0o644);
  const carol = login(join(conf.dir, "client.keytab"), "carol");
  conf.write("jaas.conf", `Server ${login("/conf/server.keytab", SERVICE)}\nCarol ${carol}`);
  const pod = await (await podNetwork())("zoo", { mounts: { "/conf": conf, "/data": emptyVolume() } });
  await pod.waitServing();

  // The Java program calls loopback.
  const port = await ports.take();
  const relay = createServer((client) => pipeline(client, connect(pod.port, pod.host), client, () => {}));
  onTestFinished(() => void relay.close());
  relay.listen(port, "127.0.0.1");
  const classes = temporaryDir();
  const classpath = ["-cp", `${classes}:${zookeeperClasspath("3.8")}`];
  const quick = SHORT_LIVED_JVM.map((flag) => `-J${flag}`);
  await outputOf(["javac", ...quick, "-proc:none", "-d", classes, ...classpath, programFile("SaslLogins.java")]);
  const flags = [
    `-Djava.security.auth.login.config=${join(conf.dir, "jaas.conf")}`,
    `-Djava.security.krb5.conf=${kdc.configFile}`,
  ];
  const program = ["org.apache.zookeeper.SaslLogins", `${port} Carol mutually`];
  expect(await outputOf(["java", ...SHORT_LIVED_JVM, ...flags, ...classpath, ...program])).toBe(
    `3 rounds sasl:carol@${REALM}\n`,
  );
});
