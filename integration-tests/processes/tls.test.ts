import { createHash, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import https from "node:https";
import { join } from "node:path";
import { connect as connectTls, type ConnectionOptions } from "node:tls";
import { beforeAll, describe, expect, test } from "vitest";
import { type ConnectOptions, CREATOR_ACL, fourLetter } from "../../keeper/client/index.js";
import { ErrorCode } from "../../keeper/protocol/codes.js";
import { TestAuthority } from "../../keeper/platform/tls/testing/certificates.js";
import { connectForTest } from "../support/clients.js";
import { type KeeperServer, runKeeper, sharedKeeper, startKeeper, waitUntil } from "../support/index.js";

const [KEY_PASSWORD, CLIENT_PASSWORD, SUPER_PASSWORD, USER_PASSWORD] = ["key", "client", "super", "user"].map(
  (use) => `hunter2-${use}`,
);
const SUPER_HASH = createHash("sha1").update(`super:${SUPER_PASSWORD}`).digest("base64");
const ours = new TestAuthority("ours");
const foreign = new TestAuthority("foreign");
const next = new TestAuthority("next");

function tlsAs(commonName?: string, issuer = ours): ConnectionOptions {
  const issued = commonName === undefined ? undefined : issuer.issue({ commonName, subject: [["O", "Example"]] });
  return { ca: ours.certificate, cert: issued?.certificate, key: issued?.key };
}

/** Returns the new certificate's fingerprint. */
function installCertificate(server: KeeperServer, issuer = ours, trusted = [ours], flaw = {}): string {
  const { certificate, key } = issuer.issue({ commonName: `keeper-${server.id}`, passphrase: KEY_PASSWORD, ...flaw });
  writeFileSync(join(server.dir, "ca.crt"), trusted.map((authority) => authority.certificate).join(""));
  writeFileSync(join(server.dir, "server.crt"), certificate);
  writeFileSync(join(server.dir, "server.key"), key);
  return new X509Certificate(certificate).fingerprint256;
}

function secure(server: KeeperServer, securePort: number, verificationMode = "relaxed"): void {
  installCertificate(server);
  const files = { certificateFile: "server.crt", privateKeyFile: "server.key", caConfig: "ca.crt" };
  const privateKeyPassphraseHandler = { name: "KeyFileHandler", options: { password: KEY_PASSWORD } };
  server.configure({
    root: {
      config_reload_interval_ms: 50,
      logger: { level: "trace" },
      openSSL: { server: { ...files, privateKeyPassphraseHandler, verificationMode } },
    },
    settings: { raft_logs_level: "trace" },
    keeperServer: {
      tcp_port_secure: securePort,
      client_password: CLIENT_PASSWORD,
      superdigest: `super:${SUPER_HASH}`,
      raft_configuration: { secure: true },
    },
  });
}

const open = (options: ConnectOptions) => connectForTest({ password: CLIENT_PASSWORD, ...options });

async function fingerprintAt(port: number): Promise<string> {
  const options = { host: "127.0.0.1", port, ...tlsAs("probe"), rejectUnauthorized: false, ALPNProtocols: ["h2"] };
  const socket = connectTls(options);
  await once(socket, "secureConnect");
  const { fingerprint256 } = socket.getPeerCertificate();
  socket.destroy();
  return fingerprint256;
}

describe("three servers with TLS on every port", () => {
  const cluster = sharedKeeper({ size: 3, start: false });
  const securePorts: number[] = [];
  const openAs = (commonName?: string, issuer = ours, at = 0) =>
    open({ port: securePorts[at], tls: tlsAs(commonName, issuer) });

  beforeAll(async () => {
    for (const server of cluster().servers) {
      securePorts.push(await cluster().ports.take());
      secure(server, securePorts.at(-1)!);
    }
    await cluster().start();
  });

  test("a certificate's subject is an identity for ACLs, on every server", async () => {
    const alice = await openAs("alice");
    await alice.create("/alice", "hers", { acl: CREATOR_ACL });
    expect((await alice.getAcl("/alice")).acl).toEqual([{ perms: 31, scheme: "x509", id: "CN=alice,O=Example" }]);
    for (const at of [1, 2]) await (await openAs("alice", ours, at)).setData("/alice", `${at}`);

    const plain = await open({ port: cluster().servers[0].port });
    for (const other of [await openAs("bob"), await openAs(), await openAs("alice", foreign), plain]) {
      await expect(other.getData("/alice")).rejects.toMatchObject({ code: ErrorCode.NoAuth });
      await expect(other.setData("/alice", "")).rejects.toMatchObject({ code: ErrorCode.NoAuth });
    }
    await plain.auth("digest", `super:${SUPER_PASSWORD}`);
    await plain.delete("/alice");
  });

  test("the secure port answers commands, and refuses plain text and a wrong client password", async () => {
    const [port] = securePorts;
    expect(await fourLetter("127.0.0.1", port, "ruok", { tls: tlsAs() })).toBe("imok");
    await expect(open({ port })).rejects.toMatchObject({ code: ErrorCode.ConnectionLoss });
    await expect(open({ port, tls: tlsAs("alice"), password: "hunter2-wrong" })).rejects.toThrow();
    await waitUntil("it is logged", () => cluster().servers[0].output().includes("Refused a TLS connection"));
  });

  test("a member with a foreign certificate or no TLS is refused and changes nothing", async () => {
    const leader = await cluster().leader();
    const [outsider] = await cluster().followers();
    const client = await open({ port: leader.port });
    await outsider.kill();
    await client.create("/unseen");
    const members = (await client.getData("/keeper/config")).data;

    const expectRefused = async (reason: RegExp, ...flags: string[]) => {
      const known = leader.output().length;
      outsider.launch(...flags);
      await waitUntil(`the leader logs ${reason}`, () => reason.test(leader.output().slice(known)));
      await outsider.waitListening();
      expect(await outsider.role()).toBeUndefined();
      await outsider.kill();
    };
    installCertificate(outsider, foreign, [ours, foreign]);
    await expectRefused(/Refused.*certificate is not trusted/);
    await expectRefused(/Refused.*TLS failed/, "--", "--keeper_server.raft_configuration.secure=false");
    const nameless = connectTls({ host: leader.host, port: leader.raftPort, ...tlsAs(), ALPNProtocols: ["h2"] });
    await new Promise((resolve) =>
      nameless
        .on("error", () => {})
        .on("close", resolve)
        .resume(),
    );
    await waitUntil("that is logged too", () => /Refused.*did not return a certificate/.test(leader.output()));

    await client.setData("/unseen", "still served");
    expect((await client.getData("/keeper/config")).data).toEqual(members);
    installCertificate(outsider);
    await outsider.start();
  });

  test(
    "the whole cluster moves to a new authority without a restart, and open connections stay",
    { tags: ["slow"] },
    async () => {
      const { servers } = cluster();
      const client = await openAs("alice");
      for (const [issuer, trusted] of [
        [ours, [ours, next]],
        [next, [ours, next]],
        [next, [next]],
      ] as const) {
        for (const [at, server] of servers.entries()) {
          const renewed = installCertificate(server, issuer, [...trusted]);
          for (const port of [securePorts[at], server.raftPort]) {
            await waitUntil(
              `port ${port} shows the new certificate`,
              async () => (await fingerprintAt(port)) === renewed,
            );
          }
        }
      }
      await client.create("/renewed", "", { acl: CREATOR_ACL });
      const openTrusting = (issuer: TestAuthority) =>
        open({ port: securePorts[0], tls: { ...tlsAs("alice", issuer), ca: next.certificate } });
      await (await openTrusting(next)).getData("/renewed");
      await expect((await openTrusting(ours)).getData("/renewed")).rejects.toMatchObject({ code: ErrorCode.NoAuth });

      // Its links are new, so it can only rejoin if the servers that kept running use their new files in both directions.
      const [follower] = await cluster().followers();
      await follower.kill();
      await follower.start();
      await (await open({ port: follower.port })).create("/rejoined");
    },
  );

  test("a broken key is logged and ignored", async () => {
    const [server] = cluster().servers;
    const before = await fingerprintAt(securePorts[0]);
    writeFileSync(join(server.dir, "server.key"), "hunter2-not-a-key");
    await waitUntil("it is logged", () => /is ignored: .*server\.key holds no PEM private key/.test(server.output()));
    expect(await fingerprintAt(securePorts[0])).toBe(before);
    installCertificate(server);
  });

  test.each([
    [{ weak: true }, /is refused by OpenSSL: ee key too small/],
    [{ expired: true }, /cannot connect over TLS: .* has expired/],
    [{ onlyFor: "serverAuth" }, /Peers cannot connect over TLS: .* is not issued for clientAuth/],
  ])("a certificate that is %j fails check-config, and as a renewal leaves the old one in use", async (flaw, cause) => {
    const [, server] = cluster().servers;
    const fingerprints = () => Promise.all([securePorts[1], server.raftPort].map(fingerprintAt));
    const before = await fingerprints();
    installCertificate(server, next, [next], flaw);
    const checked = await runKeeper(["check-config", "-C", server.configFile], { cwd: server.dir });
    expect([checked.code, checked.stderr]).toEqual([1, expect.stringMatching(cause)]);
    await waitUntil("it is logged", () => cause.test(server.output()));
    expect(await fingerprints()).toEqual(before);
    const renewed = installCertificate(server, next, [next]);
    await waitUntil("a sound one is taken up", async () => (await fingerprints()).every((shown) => shown === renewed));
  });

  test("no log and no command shows a secret", async () => {
    const { servers } = cluster();
    const [server] = servers;
    const client = await open({ port: server.port, identity: `user:${USER_PASSWORD}` });
    await client.create("/mine", "", { acl: CREATOR_ACL });
    await expect(client.auth("unknown", USER_PASSWORD)).rejects.toThrow();
    const words = ["conf", "envi", "cons", "stat", "dump", "mntr", "srvr", "wchc", "dirs", "lgif"];
    const checked = await runKeeper(["check-config", "-C", server.configFile], { cwd: server.dir });
    expect(checked.code).toBe(0);
    const answers = await Promise.all(words.map((word) => server.ask(word)));
    const shown = [...answers, checked.stdout, checked.stderr, ...servers.map((one) => one.output())].join("\n");
    for (const secret of ["hunter2", SUPER_HASH, "PRIVATE KEY", client.session.password.toString("hex")]) {
      expect(shown).not.toContain(secret);
    }
  });
});

test("strict verification admits only clients with a valid certificate, also after a renewal", async () => {
  const cluster = await startKeeper({ start: false });
  const [[server], port] = [cluster.servers, await cluster.ports.take()];
  secure(server, port, "strict");
  await server.start();
  for (let round = 0; round < 2; round++) {
    await (await open({ port, tls: tlsAs("alice") })).sync();
    for (const tls of [tlsAs(), tlsAs("alice", foreign)]) {
      await expect(open({ port, tls })).rejects.toMatchObject({ code: ErrorCode.ConnectionLoss });
    }
    const renewed = installCertificate(server);
    await waitUntil("it is renewed", async () => (await fingerprintAt(port)) === renewed);
  }
});

test("the HTTP API is no way round a required certificate", async () => {
  const cluster = await startKeeper({ start: false });
  const [server] = cluster.servers;
  const [clientPort, port, securePort] = await Promise.all([0, 1, 2].map(() => cluster.ports.take()));
  secure(server, clientPort, "strict");
  const control = { port, secure_port: securePort, commands: { enabled: true } };
  server.configure({ keeperServer: { tcp_port: undefined, http_control: control } });
  server.launch();
  const path = "/api/v1/commands?command=ruok";
  const plain = await waitUntil("it listens", () =>
    fetch(`http://${server.host}:${port}${path}`).catch(() => undefined),
  );
  expect([plain.status, await plain.text()]).toEqual([403, expect.stringContaining("need a certificate")]);
  const overTls = async () => {
    const [reply] = await once(https.get({ host: server.host, port: securePort, path, ...tlsAs("alice") }), "response");
    return String(await reply.toArray());
  };
  expect(await waitUntil("it answers", () => overTls().catch(() => undefined))).toBe('{"result":"imok"}');
});

test("peers form a quorum under requireTLSv1_3 and cipherList, and the Raft port admits nothing else", async () => {
  const cluster = await startKeeper({ size: 2, start: false });
  for (const server of cluster.servers) {
    secure(server, await cluster.ports.take());
    server.configure({ root: { openSSL: { server: { requireTLSv1_3: true, cipherList: "TLS_AES_128_GCM_SHA256" } } } });
  }
  await cluster.start();
  const cipherAgreed = async (options: ConnectionOptions) => {
    const socket = connectTls({ host: "127.0.0.1", port: cluster.servers[0].raftPort, ...tlsAs("peer"), ...options });
    const agreed = once(socket, "secureConnect").then(() => socket.getCipher().name);
    return agreed.catch(() => "none").finally(() => socket.destroy());
  };
  const offers = [{}, { maxVersion: "TLSv1.2" }, { ciphers: "TLS_AES_256_GCM_SHA384" }] as const;
  expect(await Promise.all(offers.map(cipherAgreed))).toEqual(["TLS_AES_128_GCM_SHA256", "none", "none"]);
});
