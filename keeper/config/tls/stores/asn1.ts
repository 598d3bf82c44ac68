/** `node-forge`'s ASN.1 values, which hold bytes as Latin-1 text, seen as buffers. */
import { createRequire } from "node:module";
import type Forge from "node-forge";

export type Asn1 = Forge.asn1.Asn1;

/** Loaded only for a site that has a binary store. */
export const forge = (): typeof Forge => createRequire(import.meta.url)("node-forge") as typeof Forge;

export const parseAsn1 = (bytes: Buffer): Asn1 => forge().asn1.fromDer(bytes.toString("latin1"));
export const encodeAsn1 = (value: Asn1): Buffer => Buffer.from(forge().asn1.toDer(value).getBytes(), "latin1");
export const oidOf = (value: Asn1): string => forge().asn1.derToOid(bytesOf(value).toString("latin1"));
export const numberOf = (value: Asn1): number => bytesOf(value).reduce((sum, byte) => sum * 256 + byte, 0);

export function partsOf({ value }: Asn1): Asn1[] {
  if (typeof value === "string") throw new TypeError("not a constructed value");
  return value;
}

/** Also joins a string that was written in pieces, and looks through an explicit tag. */
export function bytesOf({ value }: Asn1): Buffer {
  return typeof value === "string" ? Buffer.from(value, "latin1") : Buffer.concat(value.map(bytesOf));
}
