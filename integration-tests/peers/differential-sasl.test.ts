// Keeper and ZooKeeper start from the same zoo.cfg and JAAS file, and must answer alike.
import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { type Address, connect, CREATOR_ACL, errorName, op, type Request } from "../../keeper/client/index.js";
import { answerChallenge, saslToken } from "../../keeper/client/sasl.js";
import { keeperCommand, startZooKeeper, temporaryDir } from "../support/index.js";
import { QUICK_START_ENV } from "../support/run.js";
import { Wire } from "../support/wire.js";

/** Each setup costs a JVM, so only the soak runs them all, and against both releases. */
const ALL = process.env.SASL_MATRIX !== undefined;
const PASSWORDS = {
  alice: "secret",
  bob: "pä ß",
  'q"\\': "€uro",
  admin: "root",
  super: "x",
  "svc/h@OTHER": "s",
  "a/b@C": "c",
};
const PROVIDER = { "authProvider.1": "org.apache.zookeeper.server.auth.SASLAuthenticationProvider" };
const NOTHING = Buffer.alloc(0);

const as = (server: Address, username: string) =>
  connect({ ...server, sasl: { username, password: PASSWORDS[username] } });
const outcomeOf = (request: Promise<unknown>) => request.then(() => "ok").catch(({ code }) => errorName(code));
const sasl = (id: string, perms = 31) => [{ perms, scheme: "sasl", id }];
const sha256 = (text: string) => `${text.split(":")[0]}:${createHash("sha256").update(text).digest("base64")}`;

type Step = Request | ((challenge: Buffer) => Request);
const begin = saslToken(NOTHING);
const answer =
  (username: string, password: string, edit = (token: string) => token): Step =>
  (challenge) =>
    saslToken(Buffer.from(edit(answerChallenge(challenge, { username, password }).token.toString())));

/** Every field of each reply, until the server hangs up. */
async function converse(server: Address, ...steps: Step[]): Promise<string[]> {
  const wire = await Wire.withSession(server);
  const lines: string[] = [];
  let body: Buffer = NOTHING;
  for (const step of [...steps, op.whoAmI()]) {
    const request = typeof step === "function" ? step(body.subarray(4)) : step;
    wire.send(request);
    const [reply] = await wire.replies(1).catch(() => []);
    if (reply === undefined) return [...lines, "closed"];
    body = reply.body.raw(reply.body.remaining);
    const text = body.toString("latin1").replace(/nonce="[\w+/]{40}"|rspauth=[\da-f]{32}/, "RANDOM");
    const identities = text.split(/\0+./s).sort();
    lines.push(JSON.stringify([errorName(reply.error), reply.zxid === 0, body.length, identities]));
  }
  return lines;
}

const exchanges = async (server: Address) => ({
  right: await converse(server, begin, answer("alice", "secret")),
  again: await converse(server, begin, answer("alice", "secret"), begin),
  wrongPassword: await converse(server, begin, answer("alice", "guess")),
  unknownUser: await converse(server, begin, answer("nobody", "")),
  otherHost: await converse(
    server,
    begin,
    answer("alice", "secret", (token) => token.replace("zookeeper/zk", "zookeeper/x")),
  ),
  otherNonce: await converse(
    server,
    begin,
    answer("alice", "secret", (token) => token.replace(',nonce="', ',nonce="x')),
  ),
  garbage: await converse(server, begin, saslToken(Buffer.from("garbage"))),
  earlyToken: await converse(server, saslToken(Buffer.from("early"))),
  asAuth: await converse(server, op.auth("sasl", "alice")),
  none: await converse(server),
});

async function acls(server: Address) {
  const seen: Record<string, unknown> = {};
  const alice = await as(server, "alice");
  for (const [index, id] of ["", "a/b", "a@B", "a/b@C", "a@b@c", "a/b/c@D", "a/b/c", "a@b/c"].entries()) {
    seen[`id ${id}`] = await outcomeOf(alice.create(`/id${index}`, "", { acl: sasl(id) }));
  }
  await alice.create("/own", "", { acl: CREATOR_ACL });
  await alice.create("/shared", "", { acl: sasl("everyone", 1) });
  await alice.multi([op.create("/service", "", { acl: sasl("service") })]);
  await alice.auth("digest", "u:p");
  await alice.create("/both", "", { acl: CREATOR_ACL });
  seen.both = (await alice.getAcl("/both")).acl.map(({ scheme, id }) => `${scheme}:${id}`).sort();
  const clients = { stranger: await connect(server), root: await connect({ ...server, identity: "root:pw" }) };
  for (const user of Object.keys(PASSWORDS)) clients[user] = await as(server, user);
  for (const [user, client] of Object.entries(clients)) {
    const requests = ["/own", "/shared", "/service"].flatMap((path) => [
      client.getData(path),
      client.setData(path, ""),
    ]);
    const outcomes = await Promise.all(requests.map(outcomeOf));
    const created = await outcomeOf(client.create("/by-", "", { acl: CREATOR_ACL, mode: 2 }));
    seen[user] = [outcomes, created, (await client.whoAmI()).map((one) => JSON.stringify(one)).sort()];
    await client.close();
  }
  await alice.close();
  return seen;
}

const SETUPS = {
  "users, superusers and rules": {
    usual: true,
    zooCfg: {
      ...PROVIDER,
      "superUser.1": "admin",
      letAnySaslUserDoX: "everyone",
      "security.auth_to_local": "RULE:[2:$1@$0](.*@OTHER)s/v(c)@.*/ervi$1e/ DEFAULT",
      "kerberos.removeHostFromPrincipal": true,
      "kerberos.removeRealmFromPrincipal": true,
      "DigestAuthenticationProvider.digestAlg": "SHA-256",
      "DigestAuthenticationProvider.superDigest": sha256("root:pw"),
    },
    play: async (server) => ({ ...(await exchanges(server)), ...(await acls(server)) }),
    shows: ['"AuthFailed\\",true,4', '"svc/h@OTHER":[["NoAuth","NoAuth","ok","NoAuth","ok","ok"]', sha256("u:p")],
  },
  "SASL required": {
    zooCfg: { ...PROVIDER, sessionRequireClientSASLAuth: true, allowSaslFailedClients: true },
    play: async (server) => ({
      ...(await exchanges(server)),
      ping: await converse(server, op.ping()),
      digest: await converse(server, op.auth("digest", "u:p")),
    }),
    shows: ['"AuthenticationRequired\\",true,4', '"AuthenticationRequired\\",true,0'],
  },
  "one of two schemes required": {
    zooCfg: { ...PROVIDER, "enforce.auth.enabled": true, "enforce.auth.schemes": "digest, sasl" },
    play: async (server) => ({
      ...(await exchanges(server)),
      digest: await converse(server, op.auth("digest", "u:p")),
    }),
    shows: ['"digest'],
  },
  "failed clients allowed, and no ACL checked": {
    zooCfg: { ...PROVIDER, allowSaslFailedClients: true, skipACL: "yes" },
    play: async (server) => ({ ...(await exchanges(server)), ...(await acls(server)) }),
    shows: ['"stranger":[["ok","ok","ok","ok","ok","ok"],"InvalidAcl"'],
  },
  "no SASL": {
    withoutJaas: true,
    zooCfg: {},
    play: async (server) => ({
      tokens: await converse(server, begin, begin, saslToken(Buffer.from("x"))),
      acl: await converse(server, op.create("/a", "", { acl: sasl("alice") })),
    }),
    shows: ['"Ok\\",true,4', "InvalidAcl"],
  },
};

describe.each(ALL ? (["3.8", "3.9"] as const) : (["3.9"] as const))(
  "Keeper answers as ZooKeeper %s does",
  (release) => {
    test.each(Object.entries(SETUPS).filter(([, setup]) => ALL || setup.usual))("with %s", async (_, setup) => {
      const jaasFile = join(temporaryDir(), "jaas.conf");
      const users = Object.entries(PASSWORDS).map(([user, text]) => `${JSON.stringify(`user_${user}`)}="${text}"`);
      writeFileSync(
        jaasFile,
        `Server { org.apache.zookeeper.server.auth.DigestLoginModule required ${users.join(" ")}; };`,
      );
      const jvmFlags = setup.withoutJaas ? [] : [`-Djava.security.auth.login.config=${jaasFile}`];
      const options = { release, zooCfg: { forceSync: "no", ...setup.zooCfg }, start: false };
      const [zooKeeper] = (await startZooKeeper({ ...options, jvmFlags: [...jvmFlags, "-Dzookeeper.fips-mode=false"] }))
        .servers;
      const [keeper] = (await startZooKeeper(options)).servers;
      keeper.command = () => keeperCommand("--config", keeper.configFile);
      keeper.env = { ...QUICK_START_ENV, SERVER_JVMFLAGS: jvmFlags.join(" ") };

      const [expected, actual] = await Promise.all(
        [zooKeeper, keeper].map((server) =>
          server.start().then(() => setup.play({ host: server.host, port: server.port })),
        ),
      );
      expect(actual).toEqual(expected);
      for (const text of setup.shows) expect(JSON.stringify(actual)).toContain(text);
    });
  },
);
