import { X509Certificate } from "node:crypto";
import { lookupService } from "node:dns/promises";
import { expect, test } from "vitest";
import { nameIn } from "../../../raft/transport/names.js";
import { startServer, until } from "../../../raft/transport/testing/servers.js";
import { TestAuthority } from "./testing/certificates.js";

const authority = new TestAuthority();
const STRICT = { dialsPlain: false, acceptsPlain: false, checksCallees: true, checksCallers: true };
const lookup = async () => [{ address: "127.0.0.1" }];

function secured(hosts: string[], policy = {}, crl?: string) {
  const { certificate: cert, key } = authority.issue({ commonName: "keeper", hosts });
  const both = { ca: authority.certificate, cert, key, crl };
  return { tls: () => ({ server: both, client: both }), tlsPolicy: { ...STRICT, ...policy }, lookup, cert };
}

const named = (host: string, { port }: { port: number }) => ({ host, port });

test.each([
  ["a.example", "a.example"],
  ["*.b.example", "a.b.example"],
  ["10.0.0.1", "10.0.0.1"],
  ["reverse.example", "reverse.example"],
  ["other.example", undefined],
])("a certificate for %s is good for a host under the name %s", async (inCertificate, name) => {
  const certificate = new X509Certificate(
    authority.issue({ commonName: "a.example", hosts: [inCertificate] }).certificate,
  );
  const resolver = { addressesOf: async () => ["10.0.0.1"], nameOf: async () => "reverse.example" };
  const host = inCertificate.startsWith("*") ? "a.b.example" : "a.example";
  expect(await nameIn(certificate, host, resolver).catch(() => undefined)).toBe(name);
});

test("servers whose certificates name their hosts talk", async () => {
  const [a, b] = [await startServer(1, secured(["a.example"])), await startServer(2, secured(["b.example"]))];
  b.dial(1, named("a.example", a.address));
  a.dial(2, named("b.example", b.address));
  await Promise.all([a.reached(2), b.reached(1)]);
  a.transport.send(2, "control", Buffer.from("hello"));
  await until(() => expect(b.texts()).toEqual(["hello"]));
});

test("a server with another host's certificate is neither called nor heard", async () => {
  const lax = { checksCallees: false, checksCallers: false };
  const [a, b] = [await startServer(1, secured(["a.example"])), await startServer(2, secured(["c.example"], lax))];
  a.dial(2, named("b.example", b.address));
  b.dial(1, named("a.example", a.address));
  await a.warned(/Cannot reach server 2.*its certificate is not for b.example, but for DNS:c.example/);
  await a.warned(/Refused.*server 2: its certificate is not for b.example/);
  expect([...a.events, ...b.events].filter((event) => event.startsWith("up"))).toEqual([]);
});

test("without reverse lookups, a caller's certificate must name its address", async () => {
  const { hostname } = await lookupService("127.0.0.1", 0);
  const a = await startServer(1, secured(["a.example"], { reverseLookups: false }));
  (await startServer(2, secured([hostname]))).dial(1, named("a.example", a.address));
  await a.warned(/Refused.*server 2: its certificate is not for 127.0.0.1/);
});

test("a server that is not listed is held to the address that it calls from", async () => {
  const a = await startServer(1, secured(["127.0.0.1"]));
  const [b, c] = [await startServer(2, secured(["127.0.0.1"])), await startServer(3, secured(["c.example"]))];
  for (const caller of [b, c]) caller.dial(1, a.address);
  await b.reached(1);
  await a.warned(/Refused.*server 3: its certificate is not for 127.0.0.1/);
});

test("a server whose certificate is revoked is neither called nor heard", async () => {
  const revoked = secured(["127.0.0.1"]);
  const a = await startServer(1, secured(["127.0.0.1"], {}, authority.revoke([revoked.cert])));
  const b = await startServer(2, revoked);
  a.dial(2, b.address);
  b.dial(1, a.address);
  await a.warned(/Cannot reach server 2.*certificate revoked/);
  await a.warned(/Refused.*CERT_REVOKED/);
  expect([...a.events, ...b.events].filter((event) => event.startsWith("up"))).toEqual([]);
});

test("a port that takes plain text beside TLS still demands the password of both", async () => {
  const account = { user: "keeper", password: "hunter2" };
  const authentication = { own: account, accepted: [account], required: true };
  const a = await startServer(1, { ...secured(["127.0.0.1"], { acceptsPlain: true }), authentication });
  const known = [
    await startServer(2, { authentication }),
    await startServer(3, { ...secured(["127.0.0.1"]), authentication }),
  ];
  const strangers = [await startServer(4), await startServer(5, secured(["127.0.0.1"]))];
  for (const caller of [...known, ...strangers]) caller.dial(1, a.address);
  await Promise.all([
    ...known.map((one) => one.reached(1)),
    ...strangers.map((one) => one.warned(/does not authenticate/)),
  ]);
  expect(a.events.sort()).toEqual(["up 2", "up 3"]);
});
