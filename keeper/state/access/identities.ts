import { createHash, timingSafeEqual } from "node:crypto";
import type { Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import type { Identity } from "../contract.js";

export const MAX_IDENTITIES = 256;
const MAX_CREDENTIAL_BYTES = 4096;

/** The identities that an auth request adds to those `held`, or undefined if it fails. */
export function authenticate(
  scheme: string | null,
  credentials: Buffer | null,
  superdigest: string | undefined,
  held: readonly Identity[] = [],
): Identity[] | undefined {
  // These two come from the connection itself, so asking for them proves nothing new.
  if (scheme === "ip") return [];
  if (scheme === "x509") return held.some((identity) => identity.scheme === "x509") ? [] : undefined;
  if (scheme !== "digest" || credentials === null || credentials.length > MAX_CREDENTIAL_BYTES) return undefined;
  const id = `${digestUser(credentials.toString())}:${createHash("sha1").update(credentials).digest("base64")}`;
  const added = [{ scheme, id }];
  if (superdigest !== undefined && isSameSecret(id, superdigest)) added.unshift({ scheme: "super", id: "" });
  return mergeIdentities(held, added).length <= MAX_IDENTITIES ? added : undefined;
}

function isSameSecret(left: string, right: string): boolean {
  const hash = (text: string): Buffer => createHash("sha256").update(text).digest();
  return timingSafeEqual(hash(left), hash(right));
}

export function digestUser(id: string): string {
  return id.split(":", 1)[0];
}

export function mergeIdentities(held: readonly Identity[], added: readonly Identity[]): Identity[] {
  const merged = [...held];
  for (const { scheme, id } of added) {
    if (!merged.some((other) => other.scheme === scheme && other.id === id)) merged.push({ scheme, id });
  }
  return merged;
}

/** About what they take on the heap in a session or an ACL: each as an object, and again encoded. */
export function identityBytes(identities: readonly Identity[]): number {
  return identities.reduce((bytes, { scheme, id }) => bytes + 160 + 3 * (scheme.length + Buffer.byteLength(id)), 0);
}

export function writeIdentities(writer: Writer, identities: readonly Identity[]): void {
  writer.vector(identities, (_, { scheme, id }) => writer.string(scheme).string(id));
}

export function readIdentities(reader: Reader): Identity[] {
  return reader.vector(readIdentity);
}

export function readIdentity(reader: Reader): Identity {
  return { scheme: reader.string() ?? "", id: reader.string() ?? "" };
}
