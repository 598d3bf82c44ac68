/**
 * The layout of a PKCS12 store (RFC 7292). `node-forge` has a reader too, but it takes certificates apart and does not
 * give back the bytes that were signed.
 */
import { createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import { type Asn1, bytesOf, encodeAsn1, oidOf, parseAsn1, partsOf } from "./asn1.js";
import { type KeyEntry, type StoreContents, StoreFault, WRONG_KEY_PASSWORD, WRONG_PASSWORD } from "./contents.js";
import { decrypt, hasChecksum } from "./password-ciphers.js";

const PLAIN_CONTENT = "1.2.840.113549.1.7.1";
const KEY_BAG = "1.2.840.113549.1.12.10.1.1";
const ENCRYPTED_KEY_BAG = "1.2.840.113549.1.12.10.1.2";
const CERTIFICATE_BAG = "1.2.840.113549.1.12.10.1.3";
/** Java's mark on a certificate that was imported to be trusted, and is not just part of a key's chain. */
const TRUSTED_MARK = "2.16.840.1.113894.746875.1.1";

interface Bag {
  readonly kind: string;
  readonly value: Asn1;
  readonly isMarked: boolean;
}

export function readPkcs12(file: Buffer, password: string): StoreContents {
  const [, safe, macData] = partsOf(parseAsn1(file));
  const content = bytesOf(partsOf(safe)[1]);
  if (macData !== undefined && !hasChecksum(content, macData, password)) throw new StoreFault(WRONG_PASSWORD);
  const bags = partsOf(parseAsn1(content)).flatMap((part) => bagsIn(part, password));

  const certificates = bags
    .filter(({ kind }) => kind === CERTIFICATE_BAG)
    .map(({ value, isMarked }) => ({ isMarked, certificate: new X509Certificate(bytesOf(partsOf(value)[1])) }));
  const all = certificates.map(({ certificate }) => certificate);
  const marked = certificates.flatMap(({ isMarked, certificate }) => (isMarked ? [certificate] : []));
  return {
    // OpenSSL marks none.
    trusted: marked.length > 0 ? marked : all,
    keys: () =>
      bags
        .filter(({ kind }) => kind === KEY_BAG || kind === ENCRYPTED_KEY_BAG)
        .map((bag) => withChain(keyIn(bag, password), all)),
  };
}

function bagsIn(contentInfo: Asn1, password: string): Bag[] {
  const [type, content] = partsOf(contentInfo);
  let bags: Asn1;
  if (oidOf(type) === PLAIN_CONTENT) bags = parseAsn1(bytesOf(content));
  else {
    const [, encryptedContent] = partsOf(partsOf(content)[0]);
    const [, algorithm, encrypted] = partsOf(encryptedContent);
    bags = orFault(WRONG_PASSWORD, () => parseAsn1(decrypt(algorithm, bytesOf(encrypted), password)));
  }
  return partsOf(bags).map((bag) => {
    const [kind, value, attributes] = partsOf(bag);
    const marks = attributes === undefined ? [] : partsOf(attributes).map((one) => oidOf(partsOf(one)[0]));
    return { kind: oidOf(kind), value: partsOf(value)[0], isMarked: marks.includes(TRUSTED_MARK) };
  });
}

function keyIn({ kind, value }: Bag, password: string): KeyObject {
  const load = (key: Buffer): KeyObject => createPrivateKey({ key, format: "der", type: "pkcs8" });
  if (kind === KEY_BAG) return load(encodeAsn1(value));
  const [algorithm, encrypted] = partsOf(value);
  return orFault(WRONG_KEY_PASSWORD, () => load(decrypt(algorithm, bytesOf(encrypted), password)));
}

/** A store keeps its certificates in no order. */
function withChain(key: KeyObject, certificates: readonly X509Certificate[]): KeyEntry {
  const chain: X509Certificate[] = [];
  let next = certificates.find((certificate) => certificate.checkPrivateKey(key));
  while (next !== undefined) {
    const last = next;
    chain.push(last);
    next = certificates.find((one) => last.checkIssued(one) && !chain.some(({ raw }) => raw.equals(one.raw)));
  }
  return { key, chain };
}

function orFault<Value>(message: string, attempt: () => Value): Value {
  try {
    return attempt();
  } catch (error) {
    throw error instanceof StoreFault ? error : new StoreFault(message);
  }
}
