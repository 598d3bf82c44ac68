import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { interpret } from "../load.js";
import { printMerged } from "../print.js";
import { openSettings } from "../open.js";
import { ConfigFolder, loadFiles, type Files } from "../testing/files.js";
import { Assignments } from "./java-flags.js";

const RUNS = { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 200) };
const BASE = "dataDir=$DIR\nclientPort=2181\n";
const THREE = "server.0=a:2888:3888\nserver.1=b:2888:3888\nserver.2=c:2888:3888\n";

const load = (more: string, files: Files = {}, env = {}) => loadFiles({ "zoo.cfg": BASE + more, ...files }, { env });

test("a standalone server gets ZooKeeper's defaults, and opens no port for peers", () => {
  const folder = new ConfigFolder({ "zoo.cfg": BASE });
  expect(folder.load().config).toMatchObject({
    compatibility: "zookeeper",
    zookeeperFolders: { data: folder.dir, log: folder.dir },
    snapshotStoragePath: folder.path("keeper/snapshots"),
    serverId: 1,
    tcpPort: 2181,
    listen: { hosts: ["0.0.0.0", "::"] },
    raftListen: { hosts: [] },
    minSessionTimeoutMs: 6000,
    maxSessionTimeoutMs: 60_000,
    maxRequestBytes: 0xfffff,
    featureFlags: { create_ttl: false },
    enableReconfiguration: false,
    fourLetterAllowList: "srvr",
  });
});

test.each([
  ["tickTime 1000\nmaxSessionTimeout: -1", { minSessionTimeoutMs: 2000, maxSessionTimeoutMs: 20_000 }],
  ["tickTime=1\n! a comment \\\ntick\\\n   Time = 500  ", { minSessionTimeoutMs: 1000 }],
  ["extendedTypesEnabled=TRUE", { featureFlags: { create_ttl: true } }],
  ["forceSync=no", { forceSync: false }],
  ["forceSync=false", { forceSync: true }],
  ["snapCount=500\nautopurge.snapRetainCount=1", { raft: { snapshotDistance: 500, snapshotsToKeep: 3 } }],
  ["autopurge.snapRetainCount=9\nclientPortListenBacklog=7", { raft: { snapshotsToKeep: 9 }, listenBacklog: 7 }],
  ["4lw.commands.whitelist=ruok , rcvr,", { fourLetterAllowList: "ruok,rcvr,srvr" }],
  ["4lw.commands.whitelist=*", { fourLetterAllowList: expect.stringMatching(/^(?!.*rcvr).*mntr/) }],
  ["clientPortAddress=localhost", { listen: { hosts: ["127.0.0.1"] } }],
  ["keeper.listen_host=127.0.0.1", { listen: { hosts: ["127.0.0.1"] } }],
  ["reconfigEnabled=true", { enableReconfiguration: false }],
  ["keeper.keeper_server.http_control.port=9182", { httpControl: { port: 9182 } }],
  ["keeper.placement.availability_zone=${system.nodeName}", { availabilityZone: "${system.nodeName}" }],
])("%j", (text, expected) => expect(load(text).config).toMatchObject(expected));

describe("an ensemble", () => {
  const ensemble = (text: string, myid = "0") => load(text, { myid });

  test("numbers its servers from 0, and keeps the port for peers on the own address", () => {
    expect(ensemble(THREE).config).toMatchObject({ serverId: 0, raftPort: 2888, raftListen: { hosts: ["a"] } });
    expect(ensemble(`${THREE}quorumListenOnAllIPs=true`).config.raftListen.hosts).toContain("0.0.0.0");
  });

  test("may give the own host as 0.0.0.0, which is no address for clients", () => {
    const { config, warnings } = ensemble("server.0=0.0.0.0:2888:3888;2181\nserver.1=b:2888:3888:observer;2182");
    expect(config.raftListen.hosts).toContain("0.0.0.0");
    expect(config.members.map(({ clientAddress, voter }) => [clientAddress, voter])).toEqual([
      [undefined, true],
      ["0.0.0.0:2182", false],
    ]);
    expect(warnings.join()).not.toContain("cannot connect");
  });

  test("may be of one server", () => {
    const { config } = ensemble("standaloneEnabled=false\nreconfigEnabled=true\nserver.0=a:2888:3888");
    expect(config).toMatchObject({ raftListen: { hosts: ["a"] }, enableReconfiguration: true, guardReconfig: true });
  });

  test("may stand in a dynamic file, which a reload watches", () => {
    const folder = new ConfigFolder({ "zoo.cfg": `${BASE}dynamicConfigFile=$DIR/d.10`, "d.10": THREE, myid: "2" });
    const { config, files } = folder.load();
    expect(config.members.map(({ host }) => host)).toEqual(["a", "b", "c"]);
    expect(files).toContain(folder.path("d.10"));
    folder.write({ "d.10": THREE.replace(/server\.2.*/, "") });
    const reloaded = interpret(openSettings(folder.source.file, folder.source), config.members[2]);
    expect(reloaded.config.members).toHaveLength(2);
  });

  test("does not shrink to one server when it rereads a file that is cut short", () => {
    const folder = new ConfigFolder({ "zoo.cfg": BASE + THREE, myid: "0" });
    const [running] = folder.load().config.members;
    folder.write({ "zoo.cfg": BASE });
    expect(() => interpret(openSettings(folder.source.file, folder.source), running)).toThrow(/needs a restart/);
  });

  test.each(["1", "1\n", "\ufeff1\r\n", " 1 \nrest", "01", Buffer.from("\ufeff1\r\n", "utf16le")])("myid %j", (myid) =>
    expect(load(THREE, { myid }).config.serverId).toBe(1),
  );
});

describe("Java properties", () => {
  const words = (env, more = "", files = {}) => load(more, files, env).config.fourLetterAllowList;
  const flag = (value: string) => `-Xmx1g -Dzookeeper.4lw.commands.whitelist=${value}`;

  test("zoo.cfg beats JVMFLAGS, which beats SERVER_JVMFLAGS", () => {
    expect(words({ SERVER_JVMFLAGS: flag("stat") })).toBe("stat,srvr");
    expect(words({ SERVER_JVMFLAGS: flag("stat"), JVMFLAGS: flag("ruok") })).toBe("ruok,srvr");
    expect(words({ JVMFLAGS: flag("ruok") }, "4lw.commands.whitelist=mntr")).toBe("mntr,srvr");
  });

  test("Java's own variables count too, with their quotes and in its order", () => {
    const quoted = (value: string) => `-Xmx1g "-Dzookeeper.4lw.commands.whitelist=${value}, mntr"`;
    expect(words({ JAVA_TOOL_OPTIONS: quoted("stat") })).toBe("stat,mntr,srvr");
    expect(words({ JAVA_TOOL_OPTIONS: flag("stat"), JDK_JAVA_OPTIONS: flag("ruok") })).toBe("ruok,srvr");
    expect(words({ JDK_JAVA_OPTIONS: flag("stat"), SERVER_JVMFLAGS: flag("ruok") })).toBe("ruok,srvr");
    expect(words({ _JAVA_OPTIONS: flag("stat"), JVMFLAGS: flag("ruok") })).toBe("stat,srvr");
  });

  test.each([". $ZOOCFGDIR/more", '[ -f "$DIR/more" ] && source "$DIR/more" # why', "if true; then . $DIR/more; fi"])(
    "the script that %j takes in is read",
    (line) => {
      const script = `[ -f /no/such ] && . /no/such\n${line}\necho done. Next`;
      expect(words({}, "", { "java.env": script, more: `JVMFLAGS="${flag("ruok")}"` })).toBe("ruok,srvr");
    },
  );

  test("a client's flags, a comment and a command within a word stop nothing", () => {
    const script = `A=-Dzookeeper.ssl.x=y\nCLIENT_JVMFLAGS=$A\n# . $X/y\nJVMFLAGS="-Xloggc:$(date +%F) ${flag("ruok")}"`;
    expect(words({}, "", { "java.env": script })).toBe("ruok,srvr");
  });

  test("a condition that has ended, or that adds something else, does not hold up skipACL", () => {
    const script = `if a; then b; fi\nif a; then\n b\nfi\nJVMFLAGS=-Dzookeeper.skipACL=yes\nif a; then\nJVMFLAGS+=" -Xmx1g"\nfi`;
    expect(load("", { "java.env": script }).config.authentication.skipsAcls).toBe(true);
  });

  test.each([
    "jdk.tls.ephemeralDHKeySize=2048",
    "jdk.tls.rejectClientInitiatedRenegotiation=true",
    "javax.net.ssl.keyStorePassword=hunter2",
    "javax.net.ssl.trustStore=/etc/pki/java/cacerts",
    "java.security.properties=/etc/dns-cache.properties",
    "java.security.manager=allow",
    "sun.security.krb5.disableReferrals=true",
    "com.sun.management.jmxremote.password.file=/etc/jmx",
    "otel.exporter.otlp.certificate=/etc/otel.pem",
    "zookeeper.security.logger=INFO,RFAS",
    "zookeeper.sasl.clientconfig=Client",
    "zookeeper.ssl.client.enable=true",
    "zookeeper.enableEagerACLCheck=true",
    "java.rmi.server.hostname=$(hostname -f)",
    "zookeeper.kerberos.canonicalizeHostNames=true",
  ])("-D%s guards nothing here, and draws only a warning", (property) => {
    const { warnings } = load("", { "java.env": `JVMFLAGS="-D${property}"` });
    expect(warnings).toEqual([expect.stringMatching(`are ignored: ${property.split("=")[0]}$`)]);
  });

  test.each(["jdk.tls.server.protocols=TLSv1.3", "com.sun.net.ssl.checkRevocation=true", "java.security.properties=f"])(
    "-D%s stops a server that uses TLS",
    (property) => {
      const tls = "secureClientPort=2281\nssl.clientAuth=none\nssl.keyStore.location=$DIR/server.pem";
      expect(() => load(tls, {}, { JVMFLAGS: `-D${property}` })).toThrow(/concerns security/);
    },
  );

  test("each counts only where ZooKeeper looks for it", () => {
    expect(load("", {}, { JVMFLAGS: "-Djute.maxbuffer=0x400000" }).config.maxRequestBytes).toBe(4 << 20);
    const { config, warnings } = load("jute.maxbuffer=9999999", {}, { JVMFLAGS: "-Dzookeeper.tickTime=1" });
    expect(config).toMatchObject({ maxRequestBytes: 0xfffff, minSessionTimeoutMs: 6000 });
    expect(warnings.join()).toMatch(/ignored: jute\.maxbuffer, zookeeper\.tickTime/);
  });

  test.each([
    ["java.env", `# ${flag("no")}\nW=ruok\nexport JVMFLAGS="$JVMFLAGS \\\n ${flag("${W}")}" # why`],
    ["zookeeper-env.sh", `if true; then\n  SERVER_JVMFLAGS='${flag("ruok")}';\nfi`],
    ["java.env", `JVMFLAGS="${flag("ruok")}"\nJVMFLAGS+=" -Xmx1g"`],
    ["environment", `JAVA_OPTS="${flag("${UNSET:-ruok}")}"`],
  ])("are read from %s", (name, script) => expect(words({}, "", { [name]: script })).toBe("ruok,srvr"));

  test("a script of any text is read or refused by its line", () => {
    const piece = fc.constantFrom(
      ...`A=|A+=|if |fi|export |"|'|\\|$A|\${A:-|}|#|;| |\n| -Dx=y|$(|)|\`|. /no/`.split("|"),
    );
    fc.assert(
      fc.property(fc.array(piece, { maxLength: 40 }), (pieces) => {
        try {
          new Assignments().follow(pieces.join(""), "f");
        } catch (error) {
          expect((error as Error).message).toMatch(/^f:\d+: /);
        }
      }),
      RUNS,
    );
  });
});

test("with client_password, which a resumed session is not asked for, no session's password follows from its id", () => {
  expect(load("").config.zookeeperPasswords).toBe(true);
  const { config, warnings } = load("keeper.keeper_server.client_password=secret");
  expect(config.zookeeperPasswords).toBe(false);
  expect(warnings.join()).toMatch(/session_passwords is not followed/);
});

test("a file saved as Latin-1 reads as in Java, and data is found where Java put it", () => {
  const latin1 = Buffer.from("dataDir=/tmp/ä\nclientPort=2181", "latin1");
  expect(loadFiles({ "zoo.cfg": latin1 }).config.zookeeperFolders?.data).toBe("/tmp/ä");
  const { config } = load("dataDir=$DIR/ä", { "Ã¤/version-2/log.1": "" });
  expect(config.zookeeperFolders?.data).toMatch(/Ã¤$/);
});

test("keys that Keeper does not act on are named, and their values are not", () => {
  const folder = new ConfigFolder({
    "zoo.cfg": `${BASE}preAllocSize=65536\nnewAuth=false\nkeeper.keeper_server.client_password=hunter2\na\\nb=c`,
  });
  const reader = openSettings(folder.source.file, folder.source);
  expect(interpret(reader).warnings.join()).toContain("are ignored: preAllocSize, newAuth, a\\nb");
  expect(printMerged(reader)).toMatch(/<client_password><!-- hidden/);
});

test.each([
  ["dataDir=", {}, /zoo\.cfg:3: dataDir is missing/],
  ["clientPort=2181 # usual", {}, /zoo\.cfg:3: clientPort must be a whole number .* a comment needs a line of its own/],
  ["reconfigEnabled=yes", {}, /zoo\.cfg:3: reconfigEnabled must be true or false/],
  ["server.1=a", {}, /zoo\.cfg:3: server\.1 must look like/],
  ["server.1=a:99999:3888", {}, /zoo\.cfg:3: server\.1: .*port must be a whole number from 0 to 65535/],
  ["server.one=a:1:2", {}, /zoo\.cfg:3: server\.one must end in the server's id/],
  ["server.1=a:1:2;2182", {}, /server\.1 has the client port 2182, but clientPort is 2181/],
  ["standaloneEnabled=false", {}, /there is no server\.N line/],
  [THREE, {}, /myid: is missing/],
  [THREE, { myid: "" }, /myid:1: myid must be this server's id/],
  [THREE, { myid: "7" }, /myid:1: .* is 7, but .* lists only 0, 1, 2/],
  [`${THREE}group.1=0:1:2`, {}, /zoo\.cfg:6: group\.1 asks for quorums by groups or weights/],
  ["dynamicConfigFile=d", { d: `${THREE}weight.1=2` }, /d:4: weight\.1 asks for quorums/],
  ["dynamicConfigFile=d", { d: "tickTime=1" }, /d:1: tickTime belongs in zoo\.cfg/],
  [`dynamicConfigFile=d\n${THREE}`, { d: THREE }, /zoo\.cfg:4: server\.0 belongs in the dynamicConfigFile/],
  ["dynamicConfigFile=gone", {}, /gone: cannot be read/],
  ["future.authCheck=hunter2", {}, /^(?!.*hunter2).*zoo\.cfg:3: future\.authCheck concerns security/],
  ["", { "java.env": 'JVMFLAGS="-Dzookeeper.future.tls=on"' }, /java\.env:1: zookeeper\.future\.tls concerns security/],
  ["", { "java.env": '\n[ -f x ] && JVMFLAGS="-Da=b"' }, /java\.env:2: Keeper does not run this script/],
  ...[
    "A=-Dzookeeper.enforce.auth.enabled=true\n[ -f x ] && JVMFLAGS=$A",
    "JVMFLAGS=-Dzookeeper.enforce.auth.enabled=true\nif false; then\nJVMFLAGS=-Xmx1g\nfi",
  ].map((script) => ["", { "java.env": script }, /java\.env:1: zookeeper\.enforce\.auth\.enabled concerns security/]),
  ...['"-Xmx1g $(cat flags)"', "$(cat flags)", "`cat flags`", "@flags", "-XX:VMOptionsFile=flags"].map((flags) => [
    "",
    { "java.env": `JVMFLAGS=${flags}` },
    /java\.env:1: JVMFLAGS takes flags from a command or a file/,
  ]),
  ...[
    'A=-Xmx1g\nif [ "$OPEN" ]; then\n JVMFLAGS+=" -Dzookeeper.skipACL=yes"\nfi',
    "A=-Dzookeeper.superUser=ann\ncase $STAGE in test)\n JVMFLAGS=$A\nesac",
    "if [ -f $ZOOCFGDIR/test ]\nthen\nJVMFLAGS=-Dzookeeper.DigestAuthenticationProvider.superDigest=a:b\nfi",
  ].map((script) => ["", { "java.env": script }, /java\.env:3: zookeeper\S+ lets clients past ACLs under a condition/]),
  ...["$(cat secret)", "`cat secret`", "${SECRET:?}", "$P"].flatMap((value) =>
    ["zookeeper.SASLAuthenticationProvider.superPassword", "pw"].map((key) => [
      "",
      {
        "java.env": `P=$(<secret)\nJVMFLAGS="-Djava.security.auth.login.config=$DIR/jaas -D${key}=${value}"`,
        jaas: 'Server { m required user_super="${pw}"; };',
      },
      new RegExp(`java\\.env:2: ${key} is computed by the script`),
    ]),
  ),
  ["", { "java.env": '. "$(dirname "$0")/more"' }, /java\.env:1: Keeper .* cannot tell which file/],
  ["", { "java.env": ". $ZOOCFGDIR/java.env" }, /java\.env:1: takes in more than/],
  ["", { "java.env": "A=aaaa\n" + "A=$A$A\n".repeat(40) }, /java\.env:\d+: the value is longer than/],
  ["", { "java.env": "JVMFLAGS=-Djute.maxbuffer=4m" }, /jute\.maxbuffer must be a number of bytes/],
  ["keeper.logger.level=loud", {}, /zoo\.cfg:3: keeper\.logger\.level: logger\.level must be one of/],
])("%j with %j is refused", (text, files, message) => expect(() => load(text, files)).toThrow(message));

test("any server line is taken, or refused by its file, line and key", () => {
  const folder = new ConfigFolder({ "zoo.cfg": "" });
  const piece = fc.constantFrom(..."a [::1] [ ] : :2888 :70000 :observer ; 2181 | 0.0.0.0 \\u0020 \\t é".split(" "));
  fc.assert(
    fc.property(fc.constantFrom("", "a:1:2"), fc.array(piece, { maxLength: 8 }), (start, pieces) => {
      folder.write({ "zoo.cfg": `dataDir=$DIR\nserver.1=${start}${pieces.join("")}` });
      try {
        expect(folder.load().config.members).toHaveLength(1);
      } catch (error) {
        expect((error as Error).message).toMatch(/zoo\.cfg:2: server\.1/);
      }
    }),
    RUNS,
  );
});
