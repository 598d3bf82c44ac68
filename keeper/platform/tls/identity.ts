/** A client certificate's subject as Java's `X500Principal.getName()` writes it, which is what ZooKeeper's ACLs hold. */
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";

const KEYWORDS: Record<string, string> = {
  "2.5.4.3": "CN",
  "2.5.4.6": "C",
  "2.5.4.7": "L",
  "2.5.4.8": "ST",
  "2.5.4.9": "STREET",
  "2.5.4.10": "O",
  "2.5.4.11": "OU",
  "0.9.2342.19200300.100.1.1": "UID",
  "0.9.2342.19200300.100.1.25": "DC",
};
/** By DER tag: UTF8String, PrintableString, TeletexString, IA5String, BMPString. */
const STRING_ENCODINGS: Record<number, string> = {
  12: "utf-8",
  19: "latin1",
  20: "latin1",
  22: "latin1",
  30: "utf-16be",
};
const VERSION_TAG = 0xa0;
/** Serial number, signature algorithm, issuer and validity come first. */
const SUBJECT_POSITION = 4;

interface DerValue {
  readonly tag: number;
  readonly content: Buffer;
  readonly whole: Buffer;
}

/** Undefined unless the client has presented a certificate that a trusted authority signed. */
export function x509Identity(socket: Socket): string | undefined {
  const certificate = socket instanceof TLSSocket && socket.authorized ? socket.getPeerX509Certificate() : undefined;
  return (certificate && subjectOf(certificate.raw)) || undefined;
}

/** Node's own rendering loses the encoded values, which RFC 2253 wants for attributes that have no keyword. */
export function subjectOf(certificate: Buffer): string {
  const [signed] = split(split(certificate)[0].content);
  const subject = split(signed.content).filter((field) => field.tag !== VERSION_TAG)[SUBJECT_POSITION];
  const names = split(subject.content).map((name) => split(name.content).map(formatAttribute).join("+"));
  return names.reverse().join(",");
}

function formatAttribute(attribute: DerValue): string {
  const [type, value] = split(attribute.content);
  const oid = formatOid(type.content);
  const keyword = KEYWORDS[oid];
  const encoding = STRING_ENCODINGS[value.tag];
  if (keyword === undefined || encoding === undefined) return `${keyword ?? oid}=#${value.whole.toString("hex")}`;
  const escaped = new TextDecoder(encoding, { ignoreBOM: true })
    .decode(value.content)
    .replace(/[,=+<>#;"\\]/g, "\\$&")
    .replaceAll("\0", "\\00")
    .replace(/^[ \r]+|[ \r]+$/g, (spaces) => spaces.replace(/[ \r]/g, "\\$&"));
  return `${keyword}=${escaped}`;
}

function formatOid(bytes: Buffer): string {
  const arcs: bigint[] = [];
  let arc = 0n;
  for (const byte of bytes) {
    arc = (arc << 7n) | BigInt(byte & 0x7f);
    if (byte >= 0x80) continue;
    arcs.push(arc);
    arc = 0n;
  }
  const top = arcs[0] < 80n ? arcs[0] / 40n : 2n;
  return [top, arcs[0] - top * 40n, ...arcs.slice(1)].join(".");
}

/** OpenSSL has parsed these bytes already, so they are well-formed. */
function split(bytes: Buffer): DerValue[] {
  const values: DerValue[] = [];
  for (let at = 0; at < bytes.length;) {
    const lengthBytes = bytes[at + 1] >= 0x80 ? bytes[at + 1] - 0x80 : 0;
    const start = at + 2 + lengthBytes;
    const end =
      start + bytes.subarray(at + 2, start).reduce((sum, byte) => sum * 256 + byte, lengthBytes ? 0 : bytes[at + 1]);
    values.push({ tag: bytes[at], content: bytes.subarray(start, end), whole: bytes.subarray(at, end) });
    at = end;
  }
  return values;
}
