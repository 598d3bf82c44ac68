/** What both ends of a SASL DIGEST-MD5 login (RFC 2831) need. Field values hold a character for each byte. */
import { createHash, timingSafeEqual } from "node:crypto";
import { DecodeError } from "./reader.js";

/** ZooKeeper gives every server this name, as realm and as host. */
export const REALM = "zk-sasl-md5";
export const DIGEST_URI = `zookeeper/${REALM}`;
export const FIRST_NONCE_COUNT = "00000001";
/** The RFC's own limit. */
const MAX_TOKEN_BYTES = 4096;

export interface DigestInputs {
  readonly username: string;
  readonly password: string;
  readonly realm: string;
  readonly nonce: string;
  readonly cnonce: string;
  readonly uri: string;
  readonly authzid?: string;
}

/** `name=value` or `name="value"`, with commas between. An error never quotes the token. */
export function parseFields(token: Buffer): Map<string, string> {
  if (token.length > MAX_TOKEN_BYTES) throw new DecodeError(`the token is longer than ${MAX_TOKEN_BYTES} bytes`);
  const text = token.toString("latin1");
  const pattern = /[ \t\r\n,]+|([\w-]+)[ \t]*=[ \t]*(?:"((?:[^"\\]|\\.)*)"|([^ \t\r\n",]+))(?=[ \t\r\n,]|$)/sy;
  const fields = new Map<string, string>();
  while (pattern.lastIndex < text.length) {
    const match = pattern.exec(text);
    if (match === null) throw new DecodeError("the token is not DIGEST-MD5");
    const [, name, quoted, bare] = match;
    if (name === undefined) continue;
    if (fields.has(name.toLowerCase())) throw new DecodeError("the token repeats a field");
    fields.set(name.toLowerCase(), bare ?? quoted.replace(/\\(.)/gs, "$1"));
  }
  return fields;
}

export function quote(value: string): string {
  return `"${value.replace(/["\\]/g, "\\$&")}"`;
}

/** The client's `response` and the server's `rspauth`, with which each shows that it knows the password. */
export function proofsOf(inputs: DigestInputs): { readonly response: string; readonly rspauth: string } {
  const { username, password, realm, nonce, cnonce, uri, authzid } = inputs;
  const secret = md5(`${asHashed(username)}:${realm}:${asHashed(password)}`, "binary");
  const key = md5([secret, nonce, cnonce, ...(authzid === undefined ? [] : [authzid])].join(":"), "hex");
  const proof = (method: string): string =>
    md5([key, nonce, FIRST_NONCE_COUNT, cnonce, "auth", md5(`${method}:${uri}`, "hex")].join(":"), "hex");
  return { response: proof("AUTHENTICATE"), rspauth: proof("") };
}

export function isSameProof(given: string | undefined, expected: string): boolean {
  return given?.length === expected.length && timingSafeEqual(Buffer.from(given, "latin1"), Buffer.from(expected));
}

/** A name or password is hashed in ISO 8859-1 if it fits that, and otherwise in UTF-8. */
function asHashed(text: string): string {
  return /[\u0100-\uffff]/.test(text) ? Buffer.from(text).toString("latin1") : text;
}

function md5(bytes: string, form: "hex" | "binary"): string {
  return createHash("md5").update(bytes, "latin1").digest(form);
}
