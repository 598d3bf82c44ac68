/** Certificates for tests, made with nothing but Node. */
import { generateKeyPairSync, randomBytes, sign, X509Certificate, type KeyObject } from "node:crypto";
import { isIPv4 } from "node:net";

const DAY_MS = 86_400_000;
const ATTRIBUTE_OIDS = { CN: "550403", C: "550406", O: "55040a", OU: "55040b", email: "2a864886f70d010901" };
const PURPOSE_OIDS = { serverAuth: "2b06010505070301", clientAuth: "2b06010505070302" };

export type Subject = [attribute: keyof typeof ATTRIBUTE_OIDS, value: string][];

interface CertificateRequest {
  commonName: string;
  /** Attributes that come before the common name. */
  subject?: Subject;
  /** Names and IPv4 addresses. By default `localhost` and `127.0.0.1`. */
  hosts?: string[];
  expired?: boolean;
  /** Valid from this time on. By default two days ago. */
  validFromMs?: number;
  /** By default the certificate is good for both. */
  onlyFor?: keyof typeof PURPOSE_OIDS;
  /** A key too short for OpenSSL. */
  weak?: boolean;
  /** Encrypts the key. */
  passphrase?: string;
}

function der(tag: number, ...parts: Buffer[]): Buffer {
  const content = Buffer.concat(parts);
  const { length } = content;
  const header = length < 0x80 ? [length] : length < 0x100 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...header]), content]);
}

const sequence = (...parts: Buffer[]) => der(0x30, ...parts);
const oid = (hex: string) => der(6, Buffer.from(hex, "hex"));
const time = (ms: number) => der(0x17, Buffer.from(new Date(ms).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, "")));
const extension = (hex: string, value: Buffer) => sequence(oid(hex), der(4, value));
const newKeys = () => generateKeyPairSync("ec", { namedCurve: "prime256v1" });
const ECDSA_WITH_SHA256 = sequence(oid("2a8648ce3d040302"));

function name(subject: Subject): Buffer {
  const attribute = ([type, value]: Subject[number]) =>
    der(0x31, sequence(oid(ATTRIBUTE_OIDS[type]), der(type === "email" ? 22 : 12, Buffer.from(value))));
  return sequence(...subject.map(attribute));
}

export class TestAuthority {
  /** PEM. */
  readonly certificate: string;
  readonly #name: Buffer;
  readonly #keys = newKeys();

  constructor(commonName = "Test authority", parent?: TestAuthority) {
    this.#name = name([["CN", commonName]]);
    const isAuthority = extension("551d13", sequence(der(1, Buffer.from([0xff]))));
    this.certificate = (parent ?? this).#sign(this.#name, this.#keys.publicKey, isAuthority, {});
  }

  /** A PEM certificate and key. */
  issue(request: CertificateRequest): { certificate: string; key: string } {
    const { commonName, subject = [], hosts = ["localhost", "127.0.0.1"], onlyFor, passphrase } = request;
    const { publicKey, privateKey } = request.weak ? generateKeyPairSync("rsa", { modulusLength: 512 }) : newKeys();
    const purpose = onlyFor === undefined ? [] : [extension("551d25", sequence(oid(PURPOSE_OIDS[onlyFor])))];
    const names = hosts.map((host) =>
      isIPv4(host) ? der(0x87, Buffer.from(host.split(".").map(Number))) : der(0x82, Buffer.from(host)),
    );
    const encryption = passphrase === undefined ? {} : { cipher: "aes-128-cbc", passphrase };
    return {
      certificate: this.#sign(
        name([...subject, ["CN", commonName]]),
        publicKey,
        Buffer.concat([extension("551d11", sequence(...names)), ...purpose]),
        request,
      ),
      key: privateKey.export({ type: "pkcs8", format: "pem", ...encryption }).toString(),
    };
  }

  /** A PEM revocation list. */
  revoke(certificates: string[], nextUpdateMs = Date.now() + DAY_MS): string {
    const issued = time(Date.now() - 2 * DAY_MS);
    const serials = certificates.map((pem) => Buffer.from(new X509Certificate(pem).serialNumber, "hex"));
    const entries =
      serials.length === 0 ? [] : [sequence(...serials.map((serial) => sequence(der(2, serial), issued)))];
    const list = this.#signed(sequence(ECDSA_WITH_SHA256, this.#name, issued, time(nextUpdateMs), ...entries));
    return `-----BEGIN X509 CRL-----\n${list.toString("base64")}\n-----END X509 CRL-----\n`;
  }

  #signed(body: Buffer): Buffer {
    return sequence(body, ECDSA_WITH_SHA256, der(3, Buffer.from([0]), sign("sha256", body, this.#keys.privateKey)));
  }

  #sign(subject: Buffer, publicKey: KeyObject, extensions: Buffer, validity: Partial<CertificateRequest>): string {
    const { validFromMs = Date.now() - 2 * DAY_MS, expired } = validity;
    const body = sequence(
      der(0xa0, der(2, Buffer.from([2]))),
      der(2, Buffer.from([1]), randomBytes(8)),
      ECDSA_WITH_SHA256,
      this.#name,
      sequence(time(validFromMs), time(Date.now() + (expired ? -DAY_MS : DAY_MS))),
      subject,
      publicKey.export({ type: "spki", format: "der" }),
      der(0xa3, sequence(extensions)),
    );
    return new X509Certificate(this.#signed(body)).toString();
  }
}
