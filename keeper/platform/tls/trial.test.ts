import { describe, expect, onTestFinished, test, vi } from "vitest";
import { TlsRenewal } from "./renewal.js";
import { TestAuthority } from "./testing/certificates.js";
import { findTlsFaults, type TlsSettings } from "./trial.js";

const ours = new TestAuthority("ours");
type Request = Partial<Parameters<TestAuthority["issue"]>[0]>;

function context(request: Request = {}, issuer = ours) {
  const { certificate: cert, key } = issuer.issue({ commonName: "keeper", ...request });
  return { cert, key, ca: ours.certificate };
}

const everywhere = (server: object, client = server): TlsSettings => ({
  clientTls: { ...server, requestCert: true, rejectUnauthorized: true },
  peerTls: { server, client },
});

const both = (fault: string) => [`^Clients .*${fault}`, `^Peers .*${fault}`];
const RSA_ONLY = { ciphers: "ECDHE-RSA-AES128-GCM-SHA256", maxVersion: "TLSv1.2" };

test.each([
  ["sound settings", everywhere(context()), []],
  [
    "a certificate for each direction",
    everywhere(context({ onlyFor: "serverAuth" }), context({ onlyFor: "clientAuth" })),
    [],
  ],
  ["serverAuth only", everywhere(context({ onlyFor: "serverAuth" })), ["^Peers .*not issued for clientAuth"]],
  ["clientAuth only", everywhere(context({ onlyFor: "clientAuth" })), both("not issued for serverAuth")],
  ["an expired certificate", everywhere(context({ expired: true })), both("certificate has expired")],
  ["an expired one for calling", everywhere(context(), context({ expired: true })), ["calling peers has expired"]],
  ["one of the future", everywhere(context({ validFromMs: Date.now() + 3_600_000 })), both("not valid yet")],
  ["an unknown authority", everywhere(context({}, new TestAuthority())), ["^Peers .*not signed by an authority"]],
  ["a namesake of the authority", everywhere(context({}, new TestAuthority("ours"))), ["^Peers .*not signed by"]],
  ["ciphers for another kind of key", everywhere({ ...context(), ...RSA_ONLY }), both("cipherList.*do not fit")],
  [
    "versions that exclude each other",
    everywhere({ ...context(), maxVersion: "TLSv1.2" }, { ...context(), minVersion: "TLSv1.3" }),
    ["^Peers .*TLS versions"],
  ],
])("the trial of %s", async (_, settings, faults) => {
  expect(await findTlsFaults(settings)).toEqual(faults.map((fault) => expect.stringMatching(fault)));
});

describe("a renewal", () => {
  function start(first: TlsSettings) {
    const errors: string[] = [];
    const renewed: TlsSettings[] = [];
    const log = { debug() {}, info() {}, warn() {}, error: (line: string) => void errors.push(line) };
    return { errors, renewed, renewal: new TlsRenewal(first, log, (settings) => renewed.push(settings)) };
  }
  const until = (check: () => void) => vi.waitFor(check, { timeout: 30_000, interval: 10 });

  test("that does not work is logged once, and the old settings stay until a sound one comes", async () => {
    const [first, sound] = [everywhere(context()), everywhere(context())];
    const { renewal, errors, renewed } = start(first);
    renewal.offer(everywhere(context({ onlyFor: "serverAuth" })));
    await until(() => expect(errors).toEqual([expect.stringMatching(/the old ones stay.*clientAuth/)]));
    expect([renewal.inUse, renewed]).toEqual([first, []]);
    renewal.offer(sound);
    await until(() => expect([renewal.inUse, renewed]).toEqual([sound, [sound]]));
  });

  test("that comes too early is taken up once it is valid", async () => {
    vi.useFakeTimers({ toFake: ["setTimeout"] });
    onTestFinished(() => void vi.useRealTimers());
    const { renewal, renewed } = start(everywhere(context()));
    const validFromMs = Math.ceil(Date.now() / 1000) * 1000 + 1000;
    renewal.offer(everywhere(context({ validFromMs })));
    await until(() => {
      vi.advanceTimersByTime(5000);
      expect(renewed).toHaveLength(1);
    });
    expect(Date.now()).toBeGreaterThanOrEqual(validFromMs);
  });

  test("is taken up if its only fault is one that the old settings have too", async () => {
    // Such as a server whose caConfig lists only the authorities of the other servers.
    const own = new TestAuthority("own");
    const { renewal, errors, renewed } = start(everywhere(context({}, own)));
    renewal.offer(everywhere(context({}, own)));
    await until(() => expect([renewed.length, errors.length]).toEqual([1, 2]));
  });
});
