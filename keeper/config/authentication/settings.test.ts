import { readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { expect, test } from "vitest";
import { interpret } from "../load.js";
import { printMerged } from "../print.js";
import { openSettings } from "../open.js";
import { ConfigFolder, keeperXml, loadXml } from "../testing/files.js";
import { AUTHENTICATION_TABLES } from "./settings.js";

const PROVIDER = "authProvider.sasl=org.apache.zookeeper.server.auth.SASLAuthenticationProvider";
const JAAS = 'Server { x.DigestLoginModule required user_alice=" hunter2 " user_super="old"; };';
const NO_ACCOUNT = 'Server { m required username="a" password="hunter2"; };';
const KERBEROS =
  'Server {\n com.sun.security.auth.module.Krb5LoginModule required keyTab="${home}/k" principal="z/h@R"; };';

function read(folder) {
  const reader = openSettings(folder.source.file, folder.source);
  const { config, warnings } = interpret(reader);
  return { ...config.authentication, superDigest: config.superDigest, warnings, printed: printMerged(reader) };
}

function zoo(lines, jaas = JAAS, flags = "") {
  const env = {};
  const folder = new ConfigFolder({ "zoo.cfg": `dataDir=$DIR\nclientPort=2181\n${lines.join("\n")}`, jaas }, { env });
  env.SERVER_JVMFLAGS = `-Djava.security.auth.login.config=${folder.path("jaas")} ${flags}`;
  return read(folder);
}

const xml = (inside, jaas = JAAS) =>
  read(new ConfigFolder({ "k.xml": keeperXml({ server: `<authentication>${inside}</authentication>` }), jaas }));

test("a zoo.cfg and the XML give the same settings, and neither prints a password", () => {
  const keys = [
    "superUser=a",
    "superUser.2=b",
    "skipACL=yes",
    "enforce.auth.enabled=true",
    "enforce.auth.schemes=sasl, ip",
  ];
  const flags = [
    "allowSaslFailedClients=true",
    "letAnySaslUserDoX=all",
    "DigestAuthenticationProvider.digestAlg=SHA3-256",
  ];
  const fromZoo = zoo([PROVIDER, ...keys], JAAS, flags.map((flag) => `-Dzookeeper.${flag}`).join(" "));
  const fromXml = xml(`<skip_acl>1</skip_acl><required_schemes>sasl,ip</required_schemes>
    <digest_algorithm>sha3-256</digest_algorithm>
    <sasl><jaas_file>$DIR/jaas</jaas_file><super_users><name>a</name><name>b</name></super_users>
      <allow_failed_clients>1</allow_failed_clients><any_user_id>all</any_user_id></sasl>`);
  expect({ ...fromZoo, printed: "" }).toEqual({ ...fromXml, printed: "" });
  expect(fromZoo).toMatchObject({
    skipsAcls: true,
    digestAlgorithm: "sha3-256",
    requiredSchemes: ["sasl", "ip"],
    hasSaslScheme: true,
    sasl: { superUsers: ["a", "b"], anyUserId: "all", allowsFailedClients: true },
    warnings: [expect.stringMatching(/SECURITY: ACLs are not checked/)],
  });
  expect(fromZoo.sasl.passwords.get("alice")).toBe(" hunter2 ");
  expect(fromZoo.printed).toContain("alice");
  expect(fromZoo.printed + fromXml.printed).not.toContain("hunter2");
});

test("Kerberos, and the passwords that stand in Java properties", () => {
  const flags = "-Dhome=/etc -Djava.security.krb5.conf=/c -Djava.security.krb5.realm=R -Djava.security.krb5.kdc=k";
  expect(
    zoo([PROVIDER, "jaasLoginRenew=3600000", "kerberos.removeHostFromPrincipal=true"], KERBEROS, flags),
  ).toMatchObject({
    sasl: {
      kerberos: { keytab: "/etc/k", principal: "z/h@R", configFile: "/c" },
      defaultRealm: "R",
      naming: { removesHost: true, removesRealm: false },
    },
    warnings: [],
  });
  expect(zoo([PROVIDER], KERBEROS.replace("home", "user.home")).sasl.kerberos.keytab).toBe(join(homedir(), "k"));
  const secrets = zoo([
    "SASLAuthenticationProvider.superPassword=new",
    "DigestAuthenticationProvider.superDigest=root:AAA=",
  ]);
  expect([secrets.sasl.passwords.get("super"), secrets.superDigest]).toEqual(["new", "root:AAA="]);
});

test("what ZooKeeper would pass over in silence draws a warning", () => {
  expect(zoo(["skipACL=true", "enforce.auth.schemes=sasl"])).toMatchObject({
    skipsAcls: false,
    requiredSchemes: undefined,
    hasSaslScheme: false,
    warnings: [/zoo.cfg:3: skipACL is not "yes"/, /:4: enforce.auth.schemes has no effect/, /No authProvider/].map(
      (text) => expect.stringMatching(text),
    ),
  });
  const other = zoo([PROVIDER, "sasl.serverconfig=Other"]);
  expect([other.sasl, other.warnings]).toEqual([undefined, [expect.stringMatching(/without a section Other/)]]);
  const empty = zoo([PROVIDER], NO_ACCOUNT);
  expect([empty.sasl, empty.warnings]).toEqual([undefined, [expect.stringMatching(/jaas:1: Server has no/)]]);
  expect(loadXml().config.authentication).toMatchObject({ sasl: undefined, hasSaslScheme: false, skipsAcls: false });
});

test.each([
  [() => zoo(["authProvider.1=com.example.Mine"]), /zoo.cfg:3: authProvider.1 must name/],
  [() => zoo(["enforce.auth.enabled=true"]), /zoo.cfg:3: enforce.auth.enabled.* is empty/],
  [
    () => zoo(["enforce.auth.enabled=true", "enforce.auth.schemes=ldap"]),
    /zoo.cfg:4: enforce.auth.schemes.* a list of/,
  ],
  [() => zoo(["sessionRequireClientSASLAuth=true"]), /zoo.cfg:3: sessionRequireClientSASLAuth.* scheme is off/],
  [() => zoo(["DigestAuthenticationProvider.digestAlg=MD2"]), /zoo.cfg:3: .*digestAlg.* one of SHA1/],
  [() => zoo(["security.auth_to_local=RULE:oops"]), /zoo.cfg:3: security.auth_to_local.*rule 1/],
  [() => zoo([], KERBEROS.replace("keyTab", "keytab"), "-Dhome=/"), /jaas:2: keyTab is missing/],
  [() => xml("<sasl><jaas_file>$DIR/jaas</jaas_file></sasl>", NO_ACCOUNT), /jaas:1: the section has neither/],
  [() => zoo([PROVIDER, "sessionRequireClientSASLAuth=true"], NO_ACCOUNT), /neither users nor a keytab/],
  [() => zoo(["SASLAuthenticationProvider.superPassword="]), /zoo.cfg:3: .*superPassword is empty/],
  [() => zoo([], 'Server { m required user_a="${pw}"; };', "-Dpw="), /jaas:1: user_a refers .* not set/],
  [() => xml("<required_schemes>sasl</required_schemes>"), /k.xml:\d+: .* neither users nor a keytab/],
  [() => xml("<sasl><jaas_file>$DIR/absent</jaas_file></sasl>"), /absent: cannot be read/],
  [() => xml("<sasl><jaas_file>$DIR/jaas</jaas_file></sasl>", ""), /jaas: has no section Server/],
  [() => xml("<sasl><users><user><name>a</name></user></users></sasl>"), /needs a name and a password/],
  [() => xml("<sasl><kerberos><principal>a</principal></kerberos></sasl>"), /keytab is missing/],
])("fault %# stops the start, and is placed", (load, message) => {
  expect(load).toThrow(message);
});

test("the manual names every setting", () => {
  const manual = readFileSync(new URL("../../../docs/configuration.md", import.meta.url), "utf8");
  expect(AUTHENTICATION_TABLES.flatMap(Object.keys).filter((name) => !manual.includes(`${name}\``))).toEqual([]);
});
