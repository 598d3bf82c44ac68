/** Reads and checks the files that an `<openSSL>` section names. */
import { createPrivateKey, X509Certificate, type KeyObject } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { readSmallFile, readTextFile } from "../document/text.js";
import type { SettingsReader } from "../reader.js";
import { OPEN_SSL, type OpenSslValues } from "../settings.js";

const PEM_CERTIFICATE = /-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g;
const AUTHORITY_FILE = /\.(pem|crt|cer|\d+)$/;

export interface KeyPair {
  readonly certificate: Buffer;
  readonly key: Buffer;
}

export class OpenSslSection {
  readonly path: string;
  readonly values: OpenSslValues;
  readonly #reader: SettingsReader;

  constructor(reader: SettingsReader, side: "server" | "client") {
    this.path = `openSSL.${side}`;
    this.values = reader.section(this.path, OPEN_SSL);
    this.#reader = reader;
  }

  fault(name: keyof OpenSslValues, fault: string): Error {
    return this.#reader.fault(`${this.path}.${name}`, fault);
  }

  warn(name: keyof OpenSslValues, message: string): void {
    this.#reader.warn(`SECURITY: ${this.path}.${name}`, message);
  }

  /** Undefined if the section names neither file. One file may hold both. */
  keyPair(): KeyPair | undefined {
    const { certificateFile = this.values.privateKeyFile, privateKeyFile = certificateFile } = this.values;
    if (certificateFile === undefined || privateKeyFile === undefined) return undefined;
    const chain = this.#load("certificateFile", certificateFile, readCertificates);
    const key = this.#load("privateKeyFile", privateKeyFile, (file) => this.#readKey(file));
    const [own] = chain;
    if (!own.checkPrivateKey(key)) {
      throw this.fault("privateKeyFile", `${privateKeyFile} is not the key of the certificate in ${certificateFile}`);
    }
    return { certificate: toPem(chain), key: Buffer.from(key.export({ type: "pkcs8", format: "pem" })) };
  }

  /** `caConfig` is a file or a folder of them. */
  authorities(): Buffer | undefined {
    const { caConfig } = this.values;
    if (caConfig === undefined) return undefined;
    return this.#load("caConfig", caConfig, (path) => {
      if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return toPem(readCertificates(path));
      const files = readdirSync(path).flatMap((name) => (AUTHORITY_FILE.test(name) ? [join(path, name)] : []));
      if (files.length === 0) throw new Error(`${path} holds no .pem or .crt file`);
      this.#reader.files.push(...files);
      return toPem(files.flatMap(readCertificates));
    });
  }

  dhParameters(): Buffer | undefined {
    const { dhParamsFile } = this.values;
    return dhParamsFile === undefined ? undefined : this.#load("dhParamsFile", dhParamsFile, readSmallFile);
  }

  #load<Content>(name: keyof OpenSslValues, file: string, read: (file: string) => Content): Content {
    this.#reader.files.push(file);
    try {
      return read(file);
    } catch (error) {
      throw this.fault(name, `is unusable: ${(error as Error).message}`);
    }
  }

  #readKey(file: string): KeyObject {
    const key = readTextFile(file);
    const passphrase = this.values["privateKeyPassphraseHandler.options.password"] ?? "";
    try {
      return createPrivateKey({ key, passphrase });
    } catch {
      const fault = key.includes("ENCRYPTED")
        ? "is encrypted, and privateKeyPassphraseHandler.options.password is missing or wrong"
        : "holds no PEM private key";
      throw new Error(`${file} ${fault}`);
    }
  }
}

function readCertificates(file: string): X509Certificate[] {
  const blocks = readTextFile(file).match(PEM_CERTIFICATE);
  if (blocks === null) throw new Error(`${file} holds no PEM certificate`);
  try {
    return blocks.map((block) => new X509Certificate(block));
  } catch {
    throw new Error(`${file} holds a damaged certificate`);
  }
}

function toPem(certificates: X509Certificate[]): Buffer {
  return Buffer.from(certificates.join(""));
}
