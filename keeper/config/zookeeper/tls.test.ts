import { lookupService } from "node:dns/promises";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { connect, createServer, type ConnectionOptions } from "node:tls";
import { describe, expect, test } from "vitest";
import { x509Identity } from "../../platform/tls/identity.js";
import { TestAuthority } from "../../platform/tls/testing/certificates.js";
import { findTlsFaults } from "../../platform/tls/trial.js";
import { loadConfig } from "../load.js";
import { ConfigFolder, loadXml, type Files } from "../testing/files.js";
import { store, STORE_PASSWORD } from "../tls/stores/testing/stores.js";

const root = new TestAuthority("root");
const authority = new TestAuthority("issuer", root);
const ofPeers = new TestAuthority("peers");
const pem = ({ key, certificate }: { key: string; certificate: string }) => key + certificate;
const [own, alice, bob] = ["server", "alice", "bob"].map((commonName) => authority.issue({ commonName }));
const as = ({ certificate, key }: typeof own) => ({ cert: certificate + authority.certificate, key });

type Keys = Record<string, string | number | boolean | undefined>;
const CLIENTS = {
  secureClientPort: 2281,
  "ssl.keyStore.location": "$DIR/own.pem",
  "ssl.trustStore.location": "$DIR/ca.pem",
};
const PEERS = {
  sslQuorum: true,
  "ssl.quorum.keyStore.location": "$DIR/peer.pem",
  "ssl.quorum.trustStore.location": "$DIR/peers.pem",
};
const SASL = {
  "quorum.auth.enableSasl": true,
  "quorum.auth.learnerRequireSasl": true,
  "quorum.auth.serverRequireSasl": true,
};
const JAAS = `QuorumServer { a.DigestLoginModule required user_one="hunter2" user_two="hunter3"; };
  QuorumLearner { a.DigestLoginModule required username="one" password="hunter2"; };
  Tickets { com.sun.security.auth.module.Krb5LoginModule required useKeyTab=true; };`;
const KERBEROS = {
  ...SASL,
  "quorum.auth.server.saslLoginContext": "Tickets",
  "quorum.auth.learner.saslLoginContext": "Tickets",
};

function load(keys: Keys, files: Files = {}) {
  const base = { dataDir: "$DIR", clientPort: 2181, initLimit: 5, syncLimit: 2, "admin.enableServer": false };
  const members = { "server.1": "127.0.0.1:2888:3888", "server.2": "127.0.0.2:2888:3888" };
  const lines = Object.entries({ ...base, ...members, ...keys }).filter(([, value]) => value !== undefined);
  const folder = new ConfigFolder({
    "zoo.cfg": lines.map(([key, value]) => `${key}=${value}\n`).join(""),
    myid: "1",
    jaas: JAAS,
    "own.pem": pem(own),
    "ca.pem": root.certificate,
    "peer.pem": pem(ofPeers.issue({ commonName: "peer" })),
    "peers.pem": ofPeers.certificate,
    ...files,
  });
  const env = { SERVER_JVMFLAGS: `-Djava.security.auth.login.config=${folder.path("jaas")}` };
  return loadConfig({ ...folder.source, env: keys["quorum.auth.enableSasl"] ? env : {} });
}

/** What the secure port makes of each client: its identity and what was agreed, or "refused". */
async function admissions(keys: Keys, clients: ConnectionOptions[], files?: Files): Promise<string[]> {
  const server = createServer(load({ ...CLIENTS, ...keys }, files).config.clientTls!, (socket) => {
    socket.end(`${x509Identity(socket) ?? "anonymous"} ${socket.getProtocol()} ${socket.getCipher().standardName}`);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const address = { port: (server.address() as AddressInfo).port, host: "127.0.0.1", rejectUnauthorized: false };
  const answers = await Promise.all(
    clients.map((client) =>
      connect({ ...address, ...client })
        .toArray()
        .catch(() => []),
    ),
  );
  server.close();
  return answers.map((answer) => answer.join("") || "refused");
}

const who = async (...args: Parameters<typeof admissions>) =>
  (await admissions(...args)).map((seen) => seen.split(" ")[0]);

describe("the secure port", () => {
  test.each([
    [undefined, ["CN=alice", "refused"]],
    ["WANT", ["CN=alice", "anonymous"]],
    ["none", ["anonymous", "anonymous"]],
  ])("with clientAuth=%s meets a client with a certificate and one without", async (mode, seen) => {
    expect(await who({ "ssl.clientAuth": mode }, [as(alice), {}])).toEqual(seen);
  });

  test("trusts an authority in the trust store that is not a root, and not its siblings", async () => {
    const sibling = new TestAuthority("sibling", root);
    const { certificate, key } = sibling.issue({ commonName: "eve" });
    const clients = [as(alice), { cert: certificate + sibling.certificate + root.certificate, key }];
    expect(await who({}, clients, { "ca.pem": authority.certificate })).toEqual(["CN=alice", "refused"]);
  });

  test("names a certificate in the trust store that OpenSSL will not trust", () => {
    const warningsOf = (trusted: string) => load(CLIENTS, { "ca.pem": trusted }).warnings.join();
    expect(warningsOf(alice.certificate)).toContain('a certificate for "CN=alice" whose holder will be refused');
    expect(warningsOf(alice.certificate + authority.certificate)).not.toContain("refused");
  });

  test("refuses a revoked certificate", async () => {
    const keys = { "ssl.crl": true, "keeper.openSSL.server.revocationListFile": "$DIR/crl" };
    const crl = root.revoke([]) + authority.revoke([bob.certificate]);
    expect(await who(keys, [as(alice), as(bob)], { crl })).toEqual(["CN=alice", "refused"]);
    expect(
      load({ ...CLIENTS, ...keys }, { crl: readFileSync(store("issuer.crl")) }).config.clientTls?.crl,
    ).toHaveLength(1);
  });

  test.each([
    [{ "ssl.enabledProtocols": "TLSv1.2,TLSv1.1" }, /TLSv1.2/, /TLSv1.2/],
    [{ "ssl.protocol": "TLSv1.2" }, /TLSv1.2/, /TLSv1.2/],
    [{ "ssl.enabledProtocols": "TLSv1.3", "ssl.protocol": "TLSv1.2" }, /TLSv1.3/, /refused/],
    [{ "ssl.ciphersuites": "TLS_CHACHA20_POLY1305_SHA256" }, /TLS_CHACHA20_POLY1305_SHA256/, /refused/],
    ...["AES_256_CBC_SHA384", "AES_128_GCM_SHA256", "AES_128_CBC_SHA", "CHACHA20_POLY1305_SHA256"].map((cipher) => {
      const suite = `TLS_ECDHE_ECDSA_WITH_${cipher}`;
      return [
        { "ssl.ciphersuites": `${suite}, SSL_RSA_WITH_RC4_128_MD5` },
        RegExp(`1.2 ${suite}$`),
        RegExp(`${suite}$`),
      ];
    }),
  ] as [Keys, RegExp, RegExp][])("follows %j", async (keys, ofNew, ofOld) => {
    const seen = await admissions(keys, [as(alice), { ...as(alice), maxVersion: "TLSv1.2" }]);
    expect(seen).toEqual([expect.stringMatching(ofNew), expect.stringMatching(ofOld)]);
  });

  test.each(["TLS_DHE_RSA_WITH_AES_256_GCM_SHA384", "TLS_RSA_WITH_AES_128_CBC_SHA256"])("offers %s", async (suite) => {
    const keys = { "ssl.keyStore.location": store("server.jks"), "ssl.keyStore.password": STORE_PASSWORD };
    const seen = await admissions({ ...keys, "ssl.ciphersuites": suite }, [{ ...as(alice), ciphers: "ALL" }]);
    expect(seen).toEqual([`CN=alice TLSv1.2 ${suite}`]);
  });

  test("has an address of its own", () => {
    const hosts = (keys: Keys) =>
      load({ ...CLIENTS, clientPortAddress: "127.0.0.1", ...keys }).config.secureListen?.hosts;
    expect([hosts({}), hosts({ secureClientPortAddress: "127.0.0.2" })]).toEqual([["0.0.0.0", "::"], ["127.0.0.2"]]);
  });
});

describe("peers", () => {
  const faultsOf = (keys: Keys, files?: Files) => findTlsFaults(load({ ...PEERS, ...keys }, files).config);

  test.each([
    ["server.jks", "trust.p12"],
    ["self-signed.jks", "self-signed.jks"],
  ])("shake hands with %s and %s, and a password file wins", async (keyStore, trustStore) => {
    const keys = {
      "ssl.quorum.keyStore.location": store(keyStore),
      "ssl.quorum.keyStore.password": "stale",
      "ssl.quorum.keyStore.passwordPath": "$DIR/password",
      "ssl.quorum.trustStore.location": store(trustStore),
      "ssl.quorum.trustStore.password": STORE_PASSWORD,
      "ssl.quorum.hostnameVerification": true,
      "server.1": "localhost:2888:3888",
    };
    expect(await faultsOf(keys, { password: `${STORE_PASSWORD}\r\n` })).toEqual([]);
  });

  test("do not trust the clients' authority", async () => {
    const faults = await faultsOf(CLIENTS, { "peer.pem": pem(own) + authority.certificate });
    expect(faults).toEqual([expect.stringMatching(/^Peers cannot .* is not signed by an authority/)]);
  });

  test.each([
    [{}, [false, false]],
    [{ "fips-mode": false }, [true, true]],
    [{ "fips-mode": false, "ssl.quorum.hostnameVerification": false }, [false, false]],
    [{ "ssl.quorum.hostnameVerification": true, "ssl.quorum.clientHostnameVerification": false }, [true, false]],
  ])("with %j check the names of callees and callers: %j", async (keys, checks) => {
    const nameless = { "peer.pem": pem(ofPeers.issue({ commonName: "peer", hosts: ["other.invalid"] })) };
    const { config } = load({ ...PEERS, ...keys }, nameless);
    expect([config.peerTlsPolicy?.checksCallees, config.peerTlsPolicy?.checksCallers]).toEqual(checks);
    const fault = "this server checks names, and its certificate is not for 127.0.0.1, but for DNS:other.invalid";
    expect(await findTlsFaults(config)).toEqual(checks[0] ? [expect.stringContaining(fault)] : []);
  });

  test("take a name from a reverse lookup, unless that is turned off", async () => {
    const { hostname } = await lookupService("127.0.0.1", 0);
    const named = { "peer.pem": pem(ofPeers.issue({ commonName: "peer", hosts: [hostname] })) };
    const faults = (allowed?: boolean) =>
      faultsOf({ "fips-mode": false, "ssl.quorum.allowReverseDnsLookup": allowed }, named);
    expect([await faults(), await faults(false)]).toEqual([[], [expect.stringContaining("is not for 127.0.0.1")]]);
  });

  test("are told of a revocation list that would lock them out", async () => {
    const peer = ofPeers.issue({ commonName: "peer" });
    const lists = [
      ofPeers.revoke([]),
      ofPeers.revoke([peer.certificate]),
      ofPeers.revoke([], Date.now() - 9000),
      root.revoke([]),
    ];
    const keys = { "keeper.openSSL.peer.revocationListFile": "$DIR/crl" };
    const faults = await Promise.all(lists.map((crl) => faultsOf(keys, { crl, "peer.pem": pem(peer) })));
    expect(faults.map((found) => /is revoked|past its next update|lacks the list|^$/.exec(found.join())?.[0])).toEqual([
      "",
      "is revoked",
      "past its next update",
      "lacks the list",
    ]);
  });

  test("authenticate with the JAAS file's accounts, or with the same in XML", () => {
    const [one, two] = [
      { user: "one", password: "hunter2" },
      { user: "two", password: "hunter3" },
    ];
    const expected = { own: one, accepted: [one, two], required: true };
    expect(load(SASL).config.peerAuthentication).toEqual(expected);
    const xml = ({ user, password }: typeof one) => `<user>${user}</user><password>${password}</password>`;
    const server = `<peer_authentication>${xml(one)}<account>${xml(one)}</account><account>${xml(two)}</account></peer_authentication>`;
    const { config, warnings } = loadXml({ server });
    expect([config.peerAuthentication, warnings]).toEqual([expected, []]);
  });

  test("are told that the port is open until the last round", () => {
    for (const keys of [{ "quorum.auth.enableSasl": true }, { ...PEERS, portUnification: true }]) {
      expect(load(keys).warnings.join()).toContain("lets anyone onto the Raft port");
    }
    for (const keys of [SASL, PEERS]) expect(load(keys).warnings.join()).not.toContain("Raft port");
  });

  test("that use Kerberos start with certificates or a password in its place", () => {
    expect(load({ ...KERBEROS, ...PEERS }).warnings.join()).toContain("by their certificates alone");
    const { config } = load({ ...KERBEROS, "keeper.keeper_server.peer_authentication.password": "hunter2" });
    expect(config.peerAuthentication).toMatchObject({ own: { password: "hunter2" }, required: true });
  });
});

test("the keys of TLS that is off are not read", () => {
  const { config } = load(
    { ...CLIENTS, ...PEERS, secureClientPort: undefined, sslQuorum: false, "ssl.ocsp": true },
    { "own.pem": "" },
  );
  expect([config.clientTls, config.peerTls]).toEqual([undefined, undefined]);
});

test.each([
  [{ ...CLIENTS, "ssl.ocsp": true }, /zoo.cfg:\d+: ssl.ocsp cannot be honoured/],
  [{ ...PEERS, "ssl.quorum.crl": true }, /ssl.quorum.crl needs keeper.openSSL.peer.revocationListFile/],
  [{ ...PEERS, "keeper.openSSL.peer.revocationListFile": "$DIR/peers.pem" }, /holds no revocation list/],
  [{ ...CLIENTS, "ssl.keyStore.type": "BCFKS" }, /ssl.keyStore.type must be JKS, PKCS12 or PEM/],
  [{ ...CLIENTS, "ssl.trustStore.location": "a.bcfks" }, /ssl.trustStore.location must be JKS/],
  [{ ...CLIENTS, "ssl.keyStore.location": undefined }, /ssl.keyStore.location is missing/],
  [{ ...CLIENTS, "ssl.trustStore.location": "" }, /ssl.trustStore.location is missing/],
  [
    { ...CLIENTS, "ssl.keyStore.location": store("server.jks"), "ssl.keyStore.password": "hunter9" },
    /zoo.cfg:\d+: ssl.keyStore.location: .*password is missing or wrong/,
  ],
  [{ ...CLIENTS, "ssl.clientAuth": "require" }, /must be none, want or need/],
  [{ ...CLIENTS, "ssl.context.supplier.class": "a.B" }, /runs no Java classes/],
  [{ ...CLIENTS, "ssl.authProvider": "mine" }, /can only be x509/],
  [{ ...CLIENTS, "ssl.clientHostnameVerification": true }, /names of clients are not checked/],
  [{ ...CLIENTS, "ssl.enabledProtocols": "TLSv1.1" }, /ssl.enabledProtocols.* with TLSv1.2 or TLSv1.3/],
  [{ ...CLIENTS, "ssl.ciphersuites": "SSL_RSA_WITH_RC4_128_MD5" }, /names no suite that is available/],
  [
    { ...CLIENTS, "ssl.ciphersuites": "TLS_AES_128_GCM_SHA256", "ssl.protocol": "TLSv1.2" },
    /no suite for the protocols/,
  ],
  [{ ...CLIENTS, "ssl.keystore.password": "hunter2" }, /concerns security/],
  [{ ...SASL, "quorum.auth.learnerRequireSasl": false }, /serverRequireSasl needs quorum.auth.learnerRequireSasl=true/],
  [{ ...SASL, "quorum.auth.server.saslLoginContext": "Other" }, /needs the section Other/],
  [{ ...SASL, "quorum.auth.learner.saslLoginContext": "QuorumServer" }, /jaas:1: username is missing/],
  [KERBEROS, /uses Kerberos.* set keeper.keeper_server.peer_authentication.password/],
  [{ ...KERBEROS, ...PEERS, portUnification: true }, /uses Kerberos/],
])("what cannot be honoured stops the start: %#", (keys, fault) => {
  expect(() => load(keys)).toThrow(fault);
  expect(() => load(keys)).not.toThrow(/hunter/);
});
