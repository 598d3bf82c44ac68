import { createHash, timingSafeEqual } from "node:crypto";
import type { Reader } from "../../protocol/reader.js";
import type { Writer } from "../../protocol/writer.js";
import type { Identity } from "../contract.js";

export const MAX_IDENTITIES = 256;
const MAX_CREDENTIAL_BYTES = 4096;

/** Every connection has it on a server that checks no ACLs. Other servers need no such setting to apply its writes. */
export const SKIP_ACL_IDENTITY: Identity = { scheme: "super", id: "skip_acl" };

/** Of a command that the server's own user runs on its host. */
export const OPERATOR_IDENTITY: Identity = { scheme: "super", id: "operator" };

export function isOperator({ scheme, id }: Identity): boolean {
  return scheme === OPERATOR_IDENTITY.scheme && id === OPERATOR_IDENTITY.id;
}

/** Schemes that a login may add beside `sasl`. They match every `sasl` entry, or the one with their id. */
export const SaslGrant = { Every: "every-sasl", One: "one-sasl" } as const;

/** Whether the client has it by a server's setting, and so is not told of it. */
export function isImplied({ scheme, id }: Identity): boolean {
  if (scheme === SKIP_ACL_IDENTITY.scheme) return id === SKIP_ACL_IDENTITY.id;
  return scheme === SaslGrant.Every || scheme === SaslGrant.One;
}

/** The identities that an auth request adds to those `held`, or undefined if it fails. A null `algorithm` turns `digest` off. */
export function authenticate(
  scheme: string | null,
  credentials: Buffer | null,
  superdigest: string | undefined,
  held: readonly Identity[] = [],
  algorithm: string | null = "sha1",
): Identity[] | undefined {
  // These two come from the connection itself, so asking for them proves nothing new.
  if (scheme === "ip") return [];
  if (scheme === "x509") return held.some((identity) => identity.scheme === "x509") ? [] : undefined;
  if (scheme !== "digest" || credentials === null || credentials.length > MAX_CREDENTIAL_BYTES) return undefined;
  if (algorithm === null) return undefined;
  const id = `${digestUser(credentials.toString())}:${createHash(algorithm).update(credentials).digest("base64")}`;
  const added = [{ scheme, id }];
  if (superdigest !== undefined && isSameSecret(id, superdigest)) added.unshift({ scheme: "super", id: "" });
  return hasRoom(held, added) ? added : undefined;
}

export function hasRoom(held: readonly Identity[], added: readonly Identity[]): boolean {
  return mergeIdentities(held, added).length <= MAX_IDENTITIES;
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
