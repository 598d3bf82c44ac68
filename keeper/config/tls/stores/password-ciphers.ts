/** How PKCS12 turns a password into a checksum and into ciphers: RFC 7292, and PBES2 from RFC 8018. */
import { createDecipheriv, createHmac, getCipherInfo, pbkdf2Sync } from "node:crypto";
import { type Asn1, bytesOf, forge, numberOf, oidOf, partsOf } from "./asn1.js";
import { StoreFault } from "./contents.js";

/** Ten times the most that keytool has ever written. Each round holds the thread. */
const MAX_ITERATIONS = 1_000_000;

type Hash = "sha1" | "sha256" | "sha384" | "sha512";
const HASHES: Record<string, Hash | undefined> = {
  "1.3.14.3.2.26": "sha1",
  "2.16.840.1.101.3.4.2.1": "sha256",
  "2.16.840.1.101.3.4.2.2": "sha384",
  "2.16.840.1.101.3.4.2.3": "sha512",
};
const HMACS: Record<string, string | undefined> = {
  "1.2.840.113549.2.7": "sha1",
  "1.2.840.113549.2.8": "sha224",
  "1.2.840.113549.2.9": "sha256",
  "1.2.840.113549.2.10": "sha384",
  "1.2.840.113549.2.11": "sha512",
};
const PBES2 = "1.2.840.113549.1.5.13";
const PBKDF2 = "1.2.840.113549.1.5.12";
const PBES2_CIPHERS: Record<string, string | undefined> = {
  "1.2.840.113549.3.7": "des-ede3-cbc",
  "2.16.840.1.101.3.4.1.2": "aes-128-cbc",
  "2.16.840.1.101.3.4.1.22": "aes-192-cbc",
  "2.16.840.1.101.3.4.1.42": "aes-256-cbc",
};
/** What Java 8 and OpenSSL 1 write. Node has no RC2, which is why it cannot read their stores itself. */
const OLD_CIPHERS: Record<string, { name: string; keyBytes: number } | undefined> = {
  "1.2.840.113549.1.12.1.3": { name: "des-ede3-cbc", keyBytes: 24 },
  "1.2.840.113549.1.12.1.4": { name: "des-ede-cbc", keyBytes: 16 },
  "1.2.840.113549.1.12.1.5": { name: "rc2", keyBytes: 16 },
  "1.2.840.113549.1.12.1.6": { name: "rc2", keyBytes: 5 },
};
const OLD_IV_BYTES = 8;
const PURPOSE = { key: 1, iv: 2, mac: 3 };

function known<Value>(table: Record<string, Value | undefined>, algorithm: Asn1): Value {
  const oid = oidOf(partsOf(algorithm)[0]);
  const value = table[oid];
  if (value !== undefined) return value;
  throw new StoreFault(`uses the algorithm ${oid.slice(0, 60)}, which is not supported; export it again with AES`);
}

function iterationsOf(count: Asn1 | undefined): number {
  const iterations = count === undefined ? 1 : numberOf(count);
  if (iterations > MAX_ITERATIONS) throw new StoreFault(`hashes its password more than ${MAX_ITERATIONS} times`);
  return iterations;
}

function derive(password: string, [salt, count]: Asn1[], purpose: number, length: number, hash: Hash): Buffer {
  const { pkcs12, util, md } = forge();
  const saltBytes = util.createBuffer(bytesOf(salt).toString("latin1"));
  const key = pkcs12.generateKey(password, saltBytes, purpose, iterationsOf(count), length, md[hash].create());
  return Buffer.from(key.getBytes(), "latin1");
}

export function hasChecksum(content: Buffer, macData: Asn1, password: string): boolean {
  const [digestInfo, ...saltAndCount] = partsOf(macData);
  const [algorithm, expected] = partsOf(digestInfo);
  const hash = known(HASHES, algorithm);
  const key = derive(password, saltAndCount, PURPOSE.mac, forge().md[hash].create().digestLength, hash);
  return createHmac(hash, key).update(content).digest().equals(bytesOf(expected));
}

/** A wrong password gives an error or garbage. */
export function decrypt(algorithm: Asn1, encrypted: Buffer, password: string): Buffer {
  const [oid, parameters] = partsOf(algorithm);
  if (oidOf(oid) === PBES2) return decryptPbes2(partsOf(parameters), encrypted, password);
  const { name, keyBytes } = known(OLD_CIPHERS, algorithm);
  const key = derive(password, partsOf(parameters), PURPOSE.key, keyBytes, "sha1");
  const iv = derive(password, partsOf(parameters), PURPOSE.iv, OLD_IV_BYTES, "sha1");
  if (name !== "rc2") return decipher(name, key, iv, encrypted);
  const rc2 = forge().rc2.createDecryptionCipher(key.toString("latin1"), 8 * keyBytes);
  rc2.start(iv.toString("latin1"));
  rc2.update(forge().util.createBuffer(encrypted.toString("latin1")));
  if (!rc2.finish()) throw new Error("bad padding");
  return Buffer.from(rc2.output.getBytes(), "latin1");
}

function decryptPbes2([derivation, scheme]: Asn1[], encrypted: Buffer, password: string): Buffer {
  known({ [PBKDF2]: true }, derivation);
  const [salt, count, ...optional] = partsOf(partsOf(derivation)[1]);
  const hmac = optional.find(({ constructed }) => constructed);
  const name = known(PBES2_CIPHERS, scheme);
  const length = getCipherInfo(name)?.keyLength ?? 0;
  const key = pbkdf2Sync(password, bytesOf(salt), iterationsOf(count), length, hmac ? known(HMACS, hmac) : "sha1");
  return decipher(name, key, bytesOf(partsOf(scheme)[1]), encrypted);
}

function decipher(name: string, key: Buffer, iv: Buffer, encrypted: Buffer): Buffer {
  const cipher = createDecipheriv(name, key, iv);
  return Buffer.concat([cipher.update(encrypted), cipher.final()]);
}
