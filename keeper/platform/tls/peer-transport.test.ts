import { connect } from "node:tls";
import { expect, test } from "vitest";
import type { PeerTls } from "../../../raft/transport/index.js";
import { startServer, until } from "../../../raft/transport/testing/servers.js";
import { TestAuthority } from "./testing/certificates.js";

const ours = new TestAuthority("ours");
const foreign = new TestAuthority("foreign");

function peerTls(issuer: TestAuthority, trusted = issuer) {
  const { certificate, key } = issuer.issue({ commonName: "keeper" });
  const both = { ca: Buffer.from(trusted.certificate), cert: Buffer.from(certificate), key: Buffer.from(key) };
  return { server: both, client: both };
}

const secured = (tls: PeerTls = peerTls(ours)) => ({ tls: () => tls });

test("peers with certificates of the same authority talk", async () => {
  const [a, b] = [await startServer(1, secured()), await startServer(2, secured())];
  a.dial(2, b.address);
  await a.reached(2);
  a.transport.send(2, "bulk", Buffer.alloc(3 << 20));
  b.transport.send(1, "control", Buffer.from("answer"));
  await until(() => expect([a.texts(), b.received[0]?.message.length]).toEqual([["answer"], 3 << 20]));
  expect([...a.warnings, ...b.warnings]).toEqual([]);
});

test.each([
  ["a foreign certificate", secured(peerTls(foreign, ours)), /Refused.*certificate is not trusted/],
  ["no TLS", {}, /Refused.*TLS failed/],
])("a caller with %s is refused", async (_, options, reason) => {
  const [stranger, b] = [await startServer(1, options), await startServer(2, secured())];
  stranger.dial(2, b.address);
  await b.warned(reason);
  await stranger.warned(/Cannot reach server 2/);
  expect([b.events, stranger.events.includes("up 2")]).toEqual([[], false]);
});

const TLS_1_2 = { maxVersion: "TLSv1.2" } as const;

test.each([
  [{ minVersion: "TLSv1.3" } as const, TLS_1_2],
  [{ ...TLS_1_2, ciphers: "AES256" }, { ciphers: "AES128" }],
])("a server limited to %j neither accepts nor calls one limited to %j", async (limits, otherLimits) => {
  const limited = (by: object) =>
    secured({ server: { ...peerTls(ours).server, ...by }, client: { ...peerTls(ours).client, ...by } });
  const [a, b, c] = [
    await startServer(1, limited(limits)),
    await startServer(2, limited(otherLimits)),
    await startServer(3, secured()),
  ];
  a.dial(2, b.address);
  b.dial(1, a.address);
  await a.warned(/Cannot reach server 2.*TLS failed/);
  await b.warned(/Cannot reach server 1.*TLS failed/);
  a.dial(3, c.address);
  await a.reached(3);
});

test("a caller with no certificate is refused", async () => {
  const b = await startServer(2, secured());
  const socket = connect({ ...b.address, rejectUnauthorized: false, ALPNProtocols: ["h2"] }).on("error", () => {});
  await new Promise((resolve) => socket.resume().on("close", resolve));
  await b.warned(/Refused.*did not return a certificate/);
});

test("a server with a foreign certificate is not talked to until both ends have renewed theirs", async () => {
  let [ofCaller, ofServer] = [peerTls(foreign, ours), peerTls(foreign, ours)];
  const [a, b] = [await startServer(1, { tls: () => ofCaller }), await startServer(2, { tls: () => ofServer })];
  a.dial(2, b.address);
  await a.warned(/Cannot reach server 2.*TLS failed: .*certificate$/m);
  ofServer = peerTls(ours);
  await b.warned(/certificate is not trusted/);
  ofCaller = peerTls(ours);
  await a.reached(2);
});
