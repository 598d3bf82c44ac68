/** Opens the values that ClickHouse's `encrypt_decrypt` tool writes. No error here quotes a key or a value. */
import { createRequire } from "node:module";
import type * as Aes from "@noble/ciphers/aes.js";
import { childrenNamed, type Element } from "./element.js";

// A value is, in hexadecimal:
//   method (1) | size of the whole (4) | size of the plain text (4) | key id (varint) | has nonce (1) | nonce (0 or 12)
//   | cipher text | tag (16)
const HEADER_BYTES = 9;
const NONCE_BYTES = 12;
const METHODS = new Map([
  ["AES_128_GCM_SIV", { code: 0x96, keyBytes: 16 }],
  ["AES_256_GCM_SIV", { code: 0x97, keyBytes: 32 }],
]);
const HEX = /^[\da-f]*$/i;

/** `codecs` is the `<encryption_codecs>` section. Throws the reason why the value cannot be opened. */
export function decrypt(methodName: string, hex: string, codecs: Element | undefined): string {
  const method = METHODS.get(methodName);
  if (method === undefined) throw new Error(`encrypted_by must be ${[...METHODS.keys()].join(" or ")}`);
  const bytes = fromHex(hex);
  if (bytes?.[0] !== method.code || bytes.length <= HEADER_BYTES || bytes.readUInt32LE(1) !== bytes.length) {
    throw new Error(`it is not a whole ${methodName} value in hexadecimal`);
  }
  const { keyId, nonce, sealed } = split(bytes.subarray(HEADER_BYTES));
  const key = findKey(codecs, methodName.toLowerCase(), keyId, method.keyBytes);
  // Node has no GCM-SIV. The library is loaded on first use, since few files need it.
  const { gcmsiv } = createRequire(import.meta.url)("@noble/ciphers/aes.js") as typeof Aes;
  try {
    return Buffer.from(gcmsiv(key, nonce).decrypt(sealed)).toString();
  } catch {
    throw new Error(`it is damaged, or was not encrypted with key ${keyId}`);
  }
}

function split(body: Buffer): { keyId: number; nonce: Buffer; sealed: Buffer } {
  const idBytes = body.findIndex((byte) => byte < 0x80) + 1;
  const keyId = body.subarray(0, idBytes).reduceRight((id, byte) => id * 0x80 + (byte & 0x7f), 0);
  const rest = body.subarray(idBytes + 1);
  if (body[idBytes] === 0) return { keyId, nonce: Buffer.alloc(NONCE_BYTES), sealed: rest };
  return { keyId, nonce: rest.subarray(0, NONCE_BYTES), sealed: rest.subarray(NONCE_BYTES) };
}

function findKey(codecs: Element | undefined, section: string, id: number, size: number): Buffer {
  const element = childrenNamed(codecs, section)[0]?.children.find(
    ({ name, attributes }) => (name === "key" || name === "key_hex") && Number(attributes.get("id") ?? 0) === id,
  );
  const label = `key ${id} of encryption_codecs.${section}`;
  if (element === undefined) throw new Error(`${label} is missing`);
  if (element.unresolved !== undefined) throw new Error(`${label} has no value: ${element.unresolved}`);
  const key = element.name === "key" ? Buffer.from(element.text) : fromHex(element.text.trim());
  if (key?.length !== size) throw new Error(`${label} must be ${size} bytes, or ${2 * size} digits in <key_hex>`);
  return key;
}

function fromHex(text: string): Buffer | undefined {
  return HEX.test(text) && text.length % 2 === 0 ? Buffer.from(text, "hex") : undefined;
}
