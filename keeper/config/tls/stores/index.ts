/** Key stores and trust stores. The content tells the format, since Java too reads JKS and PKCS12 under either name. */
import { createHash, type X509Certificate } from "node:crypto";
import { readSmallFile, readTextFile } from "../../document/text.js";
import { type KeyEntry, type StoreContents, StoreFault } from "./contents.js";
import { JKS_MAGIC, readJks } from "./jks.js";
import { pemCertificates, pemKey } from "./pem.js";
import { readPkcs12 } from "./pkcs12.js";

export type { KeyEntry };

/** A sequence, of any length, that begins with the version 3. */
const PKCS12_START = /^30([0-7].|80|81..|82.{4}|83.{6}|84.{8})020103/;
const MAX_REMEMBERED = 32;

/** Opening a store takes many rounds of hashing, and every reload reads every store. A broken one is read every poll. */
const remembered = new Map<string, readonly unknown[] | StoreFault>();

export function readKeyStore(file: string, password: string): readonly KeyEntry[] {
  return open(file, password, "keys", (store) => {
    const entries = store.keys().filter(({ key, chain }) => chain[0]?.checkPrivateKey(key));
    if (entries.length === 0) throw new StoreFault("holds no private key with its certificate");
    return entries;
  });
}

export function readTrustStore(file: string, password: string): readonly X509Certificate[] {
  return open(file, password, "trusted", ({ trusted }) => {
    if (trusted.length === 0) throw new StoreFault("holds no trusted certificate");
    return trusted;
  });
}

/** Puts the file's name before a fault of its content. */
export function named<Value>(file: string, read: () => Value): Value {
  try {
    return read();
  } catch (error) {
    throw error instanceof StoreFault ? new Error(`${file} ${error.message}`) : error;
  }
}

function open<Item>(
  file: string,
  password: string,
  use: string,
  take: (store: StoreContents) => readonly Item[],
): readonly Item[] {
  const bytes = readSmallFile(file);
  const id = createHash("sha256")
    .update(JSON.stringify([use, password]))
    .update(bytes)
    .digest("hex");
  let outcome = remembered.get(id) as readonly Item[] | StoreFault | undefined;
  if (outcome === undefined) {
    try {
      outcome = take(parse(file, bytes, password));
    } catch (error) {
      outcome = error instanceof StoreFault ? error : new StoreFault("is damaged");
    }
    if (remembered.size >= MAX_REMEMBERED) remembered.clear();
    remembered.set(id, outcome);
  }
  if (outcome instanceof StoreFault) throw new Error(`${file} ${outcome.message}`);
  return outcome;
}

function parse(file: string, bytes: Buffer, password: string): StoreContents {
  const start = bytes.toString("hex", 0, 16);
  if (start.startsWith(JKS_MAGIC)) return readJks(bytes, password);
  if (PKCS12_START.test(start)) return readPkcs12(bytes, password);
  const text = readTextFile(file);
  if (!text.includes("-----BEGIN ")) {
    throw new StoreFault("is not a JKS, PKCS12 or PEM store; convert it with keytool -importkeystore");
  }
  const certificates = pemCertificates(text);
  return { trusted: certificates, keys: () => [{ key: pemKey(text, password, "its password"), chain: certificates }] };
}
