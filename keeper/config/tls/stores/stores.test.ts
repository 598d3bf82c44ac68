import { createHash, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ConfigFolder } from "../../testing/files.js";
import { readKeyStore, readTrustStore } from "./index.js";
import { store, STORE_PASSWORD } from "./testing/stores.js";

const bytesOf = (certificates: readonly X509Certificate[]) => certificates.map(({ raw }) => raw.toString("hex"));
const PEM = readFileSync(store("server.pem"), "utf8");
const CHAIN = bytesOf(PEM.match(/-+BEGIN CERT[^]+?END CERTIFICATE-+/g)!.map((block) => new X509Certificate(block)));

test.each([
  ["server.jks"],
  ["server.p12"],
  ["server-java8.p12"],
  ["both.p12"],
  ["server.pem"],
  ["openssl.p12"],
  ["openssl-1.p12"],
  ["openssl-no-password.p12", ""],
  ["openssl-utf8.p12", "hünter2"],
  ["openssl-plain.p12", ""],
])("%s gives the key, and its chain as it was signed", (name, password = STORE_PASSWORD) => {
  const [{ key, chain }, ...others] = readKeyStore(store(name), password);
  expect([bytesOf(chain), chain.length, chain[0].checkPrivateKey(key), others]).toEqual([CHAIN, 3, true, []]);
});

test.each(["trust.jks", "trust.p12", "trust-java8.p12", "trust-openssl.p12", "both.p12", "root.pem"])(
  "%s trusts the root and nothing else",
  (name) => expect(bytesOf(readTrustStore(store(name), STORE_PASSWORD))).toEqual([CHAIN[2]]),
);

test.each([
  ["server.jks", "wrong", "does not open: its password is missing or wrong"],
  ["server.p12", "", "does not open: its password is missing or wrong"],
  ["server.pem", "wrong", "is encrypted, and its password is missing or wrong"],
  ["key-password.jks", STORE_PASSWORD, "holds a key that the store's password does not open"],
  ["trust.p12", STORE_PASSWORD, "holds no private key"],
  ["server.jceks", STORE_PASSWORD, "is not a JKS, PKCS12 or PEM store"],
  ["openssl-rc4.p12", STORE_PASSWORD, "uses the algorithm 1.2.840.113549.1.12.1.1, which is not supported"],
])("%s with the password %j is no key store", (name, password, fault) => {
  expect(() => readKeyStore(store(name), password)).toThrow(`${store(name)} ${fault}`);
});

test("a key's chain is not trusted for being in a JKS store", () => {
  expect(() => readTrustStore(store("server.jks"), STORE_PASSWORD)).toThrow("holds no trusted certificate");
});

test("a changed store gives a key or a fault that names it", () => {
  const folder = new ConfigFolder({});
  /** With its checksum mended, so that the change reaches the reader. */
  const mended = (bytes: Buffer) => {
    const hash = createHash("sha1").update(Buffer.from(STORE_PASSWORD, "utf16le").swap16()).update("Mighty Aphrodite");
    return Buffer.concat([bytes.subarray(0, -20), hash.update(bytes.subarray(0, -20)).digest()]);
  };
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
  fc.assert(
    fc.property(
      fc.constantFrom("server.jks", "openssl-plain.p12", "openssl.p12"),
      changes,
      fc.option(fc.nat(), { freq: 2 }),
      (name, edits, cut) => {
        const bytes = readFileSync(store(name));
        for (const [at, byte] of edits) bytes[at % bytes.length] = byte;
        const changed = bytes.subarray(0, cut === null ? undefined : cut % bytes.length);
        folder.write({ store: name.endsWith("jks") ? mended(changed) : changed });
        let outcome: unknown;
        try {
          outcome = readKeyStore(folder.path("store"), STORE_PASSWORD)[0].key.type;
        } catch (error) {
          outcome = (error as Error).message.replace(folder.path("store"), "FILE");
        }
        expect(outcome).toMatch(/^(private$|FILE:? (is|holds|does|uses|hashes|cannot) )/);
      },
    ),
    { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 100) },
  );
});
