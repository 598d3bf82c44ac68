import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { saslToken } from "../../keeper/client/sasl.js";
import { outputOf, runKeeper, sharedKeeper, startKeeper, temporaryDir } from "../support/index.js";
import { REALM, startKdc } from "../support/kdc.js";
import { SHORT_LIVED_JVM, zookeeperClasspath } from "../support/zookeeper.js";
import { programFile } from "./failover.js";

const PASSWORD = "correct horse";
const SASL = { users: { user: { name: "alice", password: PASSWORD } } };
const SERVICE = `zookeeper/keeper.test@${REALM}`;

const guarded = sharedKeeper({
  keeperServer: {
    authentication: { required_schemes: "sasl", sasl: SASL },
  },
});

const digestLogin = (password: string) =>
  `{ org.apache.zookeeper.server.auth.DigestLoginModule required username="alice" password="${password}"; };`;
const kerberosLogin = (keytab: string, principal: string) =>
  `{ com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true storeKey=true useTicketCache=false
     keyTab="${keytab}" principal="${principal}"; };`;

test("the Java clients log in with a password and with Kerberos, and again on each new connection", async () => {
  const dir = temporaryDir();
  const cluster = await startKeeper({ start: false });
  const kdc = await startKdc(dir, await cluster.ports.take(), {
    "server.keytab": [SERVICE, "zookeeper/other.test"],
    "client.keytab": ["carol", "hbase/node7"],
  });
  onTestFinished(async () => void (await kdc.program.kill()));
  const jaasFile = join(dir, "jaas.conf");
  const sections = {
    Server: kerberosLogin(join(dir, "server.keytab"), SERVICE),
    Right: digestLogin(PASSWORD),
    Wrong: digestLogin("guess"),
    Carol: kerberosLogin(join(dir, "client.keytab"), "carol"),
    HBase: kerberosLogin(join(dir, "client.keytab"), "hbase/node7"),
  };
  writeFileSync(jaasFile, Object.entries(sections).flat().join("\n"));

  const [full, short, other, plain] = [
    cluster.servers[0],
    await cluster.add(),
    await cluster.add(),
    await cluster.add(),
  ];
  const configure = (server, kerberos) =>
    server.configure({
      members: [server],
      keeperServer: {
        authentication: kerberos && {
          sasl: { jaas_file: jaasFile, kerberos: { config_file: kdc.configFile, ...kerberos } },
        },
      },
    });
  configure(full, {});
  configure(short, { principal: "*", remove_host_from_principal: true, remove_realm_from_principal: true });
  configure(other, { principal: "zookeeper/absent.test" });
  configure(plain, undefined);
  const check = await runKeeper(["check-config", "--config", other.configFile]);
  expect(check.stderr).toMatch(/Cannot use the Kerberos keytab .*server.keytab: .*zookeeper\/absent.test/);
  configure(other, { principal: "zookeeper/other.test" });
  for (const server of cluster.servers) server.env = { KRB5RCACHEDIR: dir };
  await Promise.all([
    cluster.start(),
    outputOf([
      "javac",
      ...SHORT_LIVED_JVM.map((flag) => `-J${flag}`),
      "-proc:none",
      "-d",
      dir,
      "-cp",
      zookeeperClasspath("3.8"),
      programFile("SaslLogins.java"),
    ]),
  ]);

  const [digest] = guarded().servers;
  const expected = {
    [`${digest.port} Right`]: "SaslAuthenticated sasl:alice",
    [`${digest.port} Wrong`]: "AuthFailed",
    [`${digest.port} Carol`]: "AuthFailed",
    [`${plain.port} Right`]: "AuthFailed",
    [`${full.port} Right`]: "AuthFailed",
    [`${full.port} HBase`]: `SaslAuthenticated sasl:hbase/node7@${REALM}`,
    [`${full.port} Carol mutually`]: `3 rounds sasl:carol@${REALM}`,
    [`${short.port} HBase`]: "SaslAuthenticated sasl:hbase",
    [`${other.port} Carol mutually`]: "AuthFailed",
  };
  const properties = {
    "java.security.auth.login.config": jaasFile,
    "java.security.krb5.conf": kdc.configFile,
    "zookeeper.server.principal": SERVICE,
    "zookeeper.fips-mode": false,
  };
  const flags = [...SHORT_LIVED_JVM, ...Object.entries(properties).map(([name, value]) => `-D${name}=${value}`)];
  const play = async (release) => {
    const classpath = `${dir}:${zookeeperClasspath(release)}`;
    const lines = (
      await outputOf(["java", ...flags, "-cp", classpath, "org.apache.zookeeper.SaslLogins", ...Object.keys(expected)])
    ).split("\n");
    expect(Object.fromEntries(Object.keys(expected).map((login, at) => [login, lines[at]])), release).toEqual(expected);
  };
  await Promise.all([play("3.8"), play("3.9")]);

  const client = await connect({ port: full.port });
  await expect(client.send(saslToken(Buffer.from("no ticket")))).rejects.toThrow("AuthFailed");
  client.destroy();
  expect(other.output()).toMatch(/The SASL login from \S+ failed: .*zookeeper\/keeper.test/);
});

test("kazoo logs in", async () => {
  // kazoo does not know the error that a server gives where SASL is required.
  const cluster = await startKeeper({ keeperServer: { authentication: { sasl: SASL } } });
  const command = ["/usr/bin/python3", programFile("kazoo_sasl.py"), cluster.connectString];
  expect(await outputOf([...command, `alice:${PASSWORD}`, "alice:guess"])).toBe("sasl:alice\nAuthFailed\n");
});

test("the shell logs in with a password from a file, and the server stores and prints no password", async () => {
  const [server] = guarded().servers;
  const file = join(temporaryDir(), "password");
  writeFileSync(file, `${PASSWORD}\r\n`);
  const shell = (...flags: string[]) =>
    runKeeper(["client", "-h", server.address, "-q", "create /s v; get /s", ...flags]);
  expect(await shell("--sasl-user", "alice", "--sasl-password-file", file)).toMatchObject({ code: 0, stdout: "v\n" });
  expect((await shell()).stderr).toContain("AuthenticationRequired");

  const files = readdirSync(server.logDir, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
  const stored = files.map((entry) => readFileSync(join(entry.parentPath, entry.name), "latin1")).join("");
  expect(stored).toContain("alice");
  expect(stored + server.output()).not.toMatch(/correct horse|guess|response=|rspauth/);
});
