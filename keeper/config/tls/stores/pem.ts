import { createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import { StoreFault } from "./contents.js";

export function pemBlocks(text: string, label: string): string[] {
  return text.match(new RegExp(`-----BEGIN ${label}-----[^-]+-----END ${label}-----`, "g")) ?? [];
}

export function toPem(bytes: Buffer, label: string): string {
  return `-----BEGIN ${label}-----\n${bytes.toString("base64").replace(/.{1,64}/g, "$&\n")}-----END ${label}-----\n`;
}

export function pemCertificates(text: string): X509Certificate[] {
  const blocks = pemBlocks(text, "CERTIFICATE");
  if (blocks.length === 0) throw new StoreFault("holds no PEM certificate");
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new StoreFault("holds a damaged certificate");
  }
}

/** `passwordName` is what an error calls the password. */
export function pemKey(text: string, passphrase: string, passwordName: string): KeyObject {
  try {
    return createPrivateKey({ key: text, passphrase });
  } catch (error) {
    if (!text.includes("ENCRYPTED")) throw new StoreFault("holds no PEM private key");
    if ((error as NodeJS.ErrnoException).code === "ERR_OSSL_EVP_UNSUPPORTED") {
      throw new StoreFault("is encrypted with a cipher that OpenSSL 3 has dropped; encrypt it again with AES");
    }
    throw new StoreFault(`is encrypted, and ${passwordName} is missing or wrong`);
  }
}
