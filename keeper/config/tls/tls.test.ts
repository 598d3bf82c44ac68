import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { Socket, type AddressInfo } from "node:net";
import { connect, createServer, type ConnectionOptions } from "node:tls";
import { describe, expect, test } from "vitest";
import { keeperXml, loadFiles, type Files } from "../testing/files.js";
import { subjectOf, x509Identity } from "../../platform/tls/identity.js";
import { TestAuthority, type Subject } from "../../platform/tls/testing/certificates.js";

const authority = new TestAuthority();
const own = authority.issue({ commonName: "server" });
const alice = authority.issue({ commonName: "alice", subject: [["O", "Example"]] });
const stranger = new TestAuthority().issue({ commonName: "alice" });
const as = ({ certificate, key }: typeof own) => ({ cert: certificate, key });
const KEY_PAIR = { certificateFile: "$DIR/crt", privateKeyFile: "$DIR/key" };
const TRUSTING = { ...KEY_PAIR, caConfig: "$DIR/ca" };
const CLIENT_PORT = { tcp_port_secure: 9281 };
const PEERS = { raft_configuration: { secure: true } };

function load(openSSL: object, keeper_server: object = CLIENT_PORT, files: Files = {}) {
  return loadFiles({
    "k.xml": keeperXml(),
    "k.d/tls.yaml": JSON.stringify({ openSSL, keeper_server }),
    crt: own.certificate,
    key: own.key,
    ca: authority.certificate,
    ...files,
  });
}

/** What the server makes of a client: its identity, "anonymous" or "refused". */
async function admission(settings: object, client: ConnectionOptions = {}): Promise<string> {
  const server = createServer(load({ server: settings }).config.clientTls ?? {}, (socket) => {
    socket.end(x509Identity(socket) ?? "anonymous");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const { port } = server.address() as AddressInfo;
  const socket = connect({ port, host: "127.0.0.1", ca: authority.certificate, ...client });
  const answer = await socket.toArray().catch(() => []);
  server.close();
  return answer.join("") || "refused";
}

describe("the client port", () => {
  test.each([
    ["none", ["anonymous", "anonymous", "anonymous"]],
    ["relaxed", ["CN=alice,O=Example", "anonymous", "anonymous"]],
    ["strict", ["CN=alice,O=Example", "refused", "refused"]],
  ])("with verificationMode %s meets a known client, a stranger and one without a certificate", async (mode, seen) => {
    const clients = [as(alice), as(stranger), {}];
    const settings = { ...TRUSTING, verificationMode: mode };
    expect(await Promise.all(clients.map((client) => admission(settings, client)))).toEqual(seen);
  });

  test("follows disableProtocols and cipherList", async () => {
    const old = { maxVersion: "TLSv1.2" } as const;
    expect(await admission({ ...KEY_PAIR, disableProtocols: "sslv2,sslv3" }, old)).toBe("anonymous");
    expect(await admission({ ...KEY_PAIR, disableProtocols: "sslv2, tlsv1_2" }, old)).toBe("refused");
    const settings = { ...KEY_PAIR, cipherList: "AES256" };
    expect(await admission(settings, { ...old, ciphers: "AES256" })).toBe("anonymous");
    expect(await admission(settings, { ...old, ciphers: "AES128" })).toBe("refused");
  });

  test("a plain socket has no identity", () => expect(x509Identity(new Socket())).toBeUndefined());
});

test("an encrypted key is opened with the configured password", () => {
  const { certificate: crt, key } = authority.issue({ commonName: "server", passphrase: "hunter2" });
  const withPassword = (password: string) => {
    const privateKeyPassphraseHandler = { name: "KeyFileHandler", options: { password } };
    return load({ server: { ...TRUSTING, privateKeyPassphraseHandler } }, PEERS, { crt, key });
  };
  expect(String(withPassword("hunter2").config.peerTls?.client.key)).toMatch(/^-----BEGIN PRIVATE KEY/);
  expect(() => withPassword("wrong")).toThrow("password is missing or wrong");
});

test("peers take from one side what the other leaves out", () => {
  const client = { certificateFile: "$DIR/both.pem", caConfig: "$DIR/authorities" };
  const files = { "both.pem": alice.key + alice.certificate, "authorities/a.crt": authority.certificate };
  const { config, warnings } = load({ server: KEY_PAIR, client }, PEERS, files);
  const { server: incoming, client: outgoing } = config.peerTls ?? expect.unreachable();
  expect([incoming.cert, incoming.ca, outgoing.cert].map(String)).toEqual([
    own.certificate,
    authority.certificate,
    alice.certificate,
  ]);
  expect([config.clientTls, warnings]).toEqual([undefined, []]);
});

test.each([
  [{ requireTLSv1_3: true, cipherList: "AES256" }, {}, ["TLSv1.3", "AES256", "TLSv1.3", "AES256"]],
  [{}, { requireTLSv1_3: true, cipherList: "AES128" }, ["TLSv1.2", undefined, "TLSv1.3", "AES128"]],
])("peer links follow the versions and ciphers of %j and %j", (server, client, expected) => {
  const { config, warnings } = load({ server: { ...TRUSTING, ...server }, client }, PEERS);
  const sides = [config.peerTls?.server, config.peerTls?.client];
  expect([sides.flatMap((side) => [side?.minVersion, side?.ciphers]), warnings]).toEqual([expected, []]);
});

test("a certificate that OpenSSL finds weak is refused, whichever port or side would use it", () => {
  const { certificate, key } = authority.issue({ commonName: "server", weak: true });
  const [weak, files] = [
    { ...TRUSTING, certificateFile: "$DIR/weak", privateKeyFile: "$DIR/weak" },
    { weak: key + certificate },
  ];
  for (const uses of [PEERS, CLIENT_PORT, { http_control: { secure_port: 9443 } }]) {
    expect(() => load({ server: weak }, uses, files)).toThrow(
      "server.certificateFile is refused by OpenSSL: ee key too small",
    );
  }
  expect(() => load({ server: TRUSTING, client: weak }, PEERS, files)).toThrow("client.certificateFile is refused");
});

test("what cannot be followed is said", () => {
  const server = { ...TRUSTING, verificationMode: "none", loadDefaultCAFile: true };
  const client = { invalidCertificateHandler: { name: "AcceptCertificateHandler" } };
  const { warnings } = load({ server, client }, PEERS);
  expect(warnings.map((warning) => /^SECURITY: openSSL\.(\S+)/.exec(warning)?.[1])).toEqual([
    "server.loadDefaultCAFile",
    "client.invalidCertificateHandler.name",
    "server.verificationMode",
  ]);
  expect(load({ server: { ...KEY_PAIR, verificationMode: "relaxed" } }).warnings).toEqual([
    expect.stringMatching(/^SECURITY: .*verificationMode.* has no effect without caConfig/),
  ]);
});

test.each([
  [{}, CLIENT_PORT, {}, "certificateFile is missing, and a secure port needs it"],
  [KEY_PAIR, PEERS, {}, "caConfig is missing, and raft_configuration.secure needs it"],
  [{ ...KEY_PAIR, verificationMode: "strict" }, CLIENT_PORT, {}, "caConfig is missing, and verificationMode strict"],
  [{ ...KEY_PAIR, verificationMode: "strcit" }, CLIENT_PORT, {}, "verificationMode must be one of"],
  [{ ...KEY_PAIR, caConfig: "/no/ca" }, CLIENT_PORT, {}, "caConfig is unusable: /no/ca: cannot be read"],
  [{ ...KEY_PAIR, cipherList: "NONSENSE" }, CLIENT_PORT, {}, "cipherList selects no cipher"],
  [{ ...KEY_PAIR, disableProtocols: "tlsv1_2,tlsv1_3" }, CLIENT_PORT, {}, "leaves neither"],
  [KEY_PAIR, CLIENT_PORT, { key: alice.key }, "is not the key of the certificate"],
  [KEY_PAIR, CLIENT_PORT, { key: "" }, "holds no PEM private key"],
  [TRUSTING, CLIENT_PORT, { ca: own.key }, "holds no PEM certificate"],
])("unusable settings are refused: %#", (server, uses, files, fault) => {
  expect(() => load({ server }, uses, files)).toThrow(fault);
});

test("subjects are written as Java writes them", () => {
  const subject: Subject = [
    ["C", "DE"],
    ["O", "Müller, Inc."],
    ["OU", " a=b+c#d "],
    ["email", "a@b"],
  ];
  const { raw } = new X509Certificate(authority.issue({ commonName: "x".repeat(60), subject }).certificate);
  expect(subjectOf(raw)).toBe(
    `CN=${"x".repeat(60)},1.2.840.113549.1.9.1=#1603614062,OU=\\ a\\=b\\+c\\#d\\ ,O=Müller\\, Inc.,C=DE`,
  );
});
