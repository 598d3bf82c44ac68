/** Java's own key store format. Numbers are big-endian, and a password enters a hash as UTF-16. */
import { createHash, createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import { StoreFault, WRONG_KEY_PASSWORD, WRONG_PASSWORD, type StoreContents } from "./contents.js";
import { bytesOf, parseAsn1, partsOf } from "./asn1.js";

export const JKS_MAGIC = "feedfeed";
const VERSION = 2;
const KEY_ENTRY = 1;
const TRUSTED_ENTRY = 2;
const DATE_BYTES = 8;
const SHA1_BYTES = 20;
/** The format hashes these words between the password and the content. */
const CHECKSUM_SALT = Buffer.from("Mighty Aphrodite");

const sha1 = (...parts: Buffer[]): Buffer => createHash("sha1").update(Buffer.concat(parts)).digest();

export function readJks(file: Buffer, password: string): StoreContents {
  const secret = Buffer.from(password, "utf16le").swap16();
  const body = file.subarray(0, -SHA1_BYTES);
  if (!sha1(secret, CHECKSUM_SALT, body).equals(file.subarray(-SHA1_BYTES))) throw new StoreFault(WRONG_PASSWORD);

  let at = JKS_MAGIC.length / 2;
  const take = (length: number): Buffer => {
    if (at + length > body.length) throw new RangeError("past the end");
    return body.subarray(at, (at += length));
  };
  const int = (): number => take(4).readUInt32BE();
  const skipText = (): void => void take(take(2).readUInt16BE());
  const certificate = (): X509Certificate => {
    skipText(); // Its type, which is X.509.
    return new X509Certificate(take(int()));
  };

  if (int() !== VERSION) throw new StoreFault(`is a JKS store of another version than ${VERSION}`);
  const sealedKeys: { sealed: Buffer; chain: X509Certificate[] }[] = [];
  const trusted: X509Certificate[] = [];
  for (let entries = int(); entries > 0; entries--) {
    const kind = int();
    skipText(); // Its alias.
    take(DATE_BYTES);
    if (kind === TRUSTED_ENTRY) trusted.push(certificate());
    else if (kind === KEY_ENTRY) {
      const entry = { sealed: take(int()), chain: [] as X509Certificate[] };
      for (let count = int(); count > 0; count--) entry.chain.push(certificate());
      sealedKeys.push(entry);
    } else throw new RangeError("unknown entry");
  }
  return { trusted, keys: () => sealedKeys.map(({ sealed, chain }) => ({ key: unseal(sealed, secret), chain })) };
}

/** A sealed key is a salt, the key under a mask of chained hashes, and a checksum. */
function unseal(encryptedKeyInfo: Buffer, secret: Buffer): KeyObject {
  const sealed = bytesOf(partsOf(parseAsn1(encryptedKeyInfo))[1]);
  const key = Buffer.from(sealed.subarray(SHA1_BYTES, -SHA1_BYTES));
  let mask = sealed.subarray(0, SHA1_BYTES);
  for (let at = 0; at < key.length; at++) {
    if (at % SHA1_BYTES === 0) mask = sha1(secret, mask);
    key[at] ^= mask[at % SHA1_BYTES];
  }
  if (!sha1(secret, key).equals(sealed.subarray(-SHA1_BYTES))) throw new StoreFault(WRONG_KEY_PASSWORD);
  return createPrivateKey({ key, format: "der", type: "pkcs8" });
}
