/** Reads and checks the files that an `<openSSL>` section names. */
import type { X509Certificate } from "node:crypto";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { createSecureContext } from "node:tls";
import { readSmallFile, readTextFile } from "../document/text.js";
import type { SettingsReader } from "../reader.js";
import { TLS_SECTION, type TlsSectionValues } from "./settings.js";
import { type KeyEntry, named, readKeyStore, readTrustStore } from "./stores/index.js";
import { pemBlocks, pemCertificates, pemKey, toPem } from "./stores/pem.js";

const AUTHORITY_FILE = /\.(pem|crt|cer|\d+)$/;
const KEY_PASSWORD = "privateKeyPassphraseHandler.options.password";
const PURPOSES = { accepting: "1.3.6.1.5.5.7.3.1", calling: "1.3.6.1.5.5.7.3.2" };
/**
 * Java trusts whatever a trust store holds, but OpenSSL only a root, unless a certificate is followed by the purposes
 * for which it is trusted. These are serverAuth and clientAuth.
 */
const TRUSTED_FOR_TLS = Buffer.from("3016301406082b0601050507030106082b06010505070302", "hex");

type Name = keyof TlsSectionValues;

export interface KeyPair {
  readonly certificate: Buffer;
  readonly key: Buffer;
}

export class OpenSslSection {
  readonly path: string;
  readonly values: TlsSectionValues;
  readonly #reader: SettingsReader;

  constructor(reader: SettingsReader, side: "server" | "client" | "peer") {
    this.path = `openSSL.${side}`;
    this.values = reader.section(this.path, TLS_SECTION);
    this.#reader = reader;
    this.#exclude("keyStoreFile", "certificateFile", "privateKeyFile");
    this.#exclude("trustStoreFile", "caConfig");
    this.#exclude("cipherSuites", "cipherList");
  }

  /** The setting that gives the certificate. */
  get certificateSetting(): Name {
    return this.values.keyStoreFile === undefined ? "certificateFile" : "keyStoreFile";
  }

  fault(name: Name, fault: string): Error {
    return this.#reader.fault(`${this.path}.${name}`, fault);
  }

  warn(name: Name, message: string): void {
    const warning = `SECURITY: ${this.path}.${name} ${message}`;
    if (!this.#reader.warnings.includes(warning)) this.#reader.warnings.push(warning);
  }

  /** Undefined if the section names no such file. Of several keys in a store, a valid one for that use is preferred. */
  keyPair(use: keyof typeof PURPOSES): KeyPair | undefined {
    const entries = this.#keyEntries();
    if (entries.length === 0) return undefined;
    const fitting = entries.filter(({ chain }) => chain[0].keyUsage?.includes(PURPOSES[use]) ?? true);
    const { key, chain } = fitting.find((entry) => isValidNow(entry.chain[0])) ?? fitting[0] ?? entries[0];
    return { certificate: Buffer.from(chain.join("")), key: Buffer.from(key.export({ type: "pkcs8", format: "pem" })) };
  }

  /** `caConfig` is a file or a folder of them. */
  authorities(): Buffer | undefined {
    const { caConfig, trustStoreFile } = this.values;
    if (trustStoreFile !== undefined) {
      const password = this.#password("trustStorePassword");
      const trusted = this.#load("trustStoreFile", trustStoreFile, (file) => readTrustStore(file, password));
      for (const { subject } of trusted.filter(isBeyondOpenSsl).slice(0, 1)) {
        const name = JSON.stringify(subject.slice(0, 200));
        const advice = "add its issuer, or give each self-signed certificate a subject of its own";
        this.warn("trustStoreFile", `holds a certificate for ${name} whose holder will be refused; ${advice}`);
      }
      return Buffer.from(
        trusted.map(({ raw }) => toPem(Buffer.concat([raw, TRUSTED_FOR_TLS]), "TRUSTED CERTIFICATE")).join(""),
      );
    }
    if (caConfig === undefined) return undefined;
    const certificates = this.#load("caConfig", caConfig, (path) => {
      if (!statSync(path, { throwIfNoEntry: false })?.isDirectory()) return readCertificates(path);
      const files = readdirSync(path).flatMap((name) => (AUTHORITY_FILE.test(name) ? [join(path, name)] : []));
      if (files.length === 0) throw new Error(`${path} holds no .pem or .crt file`);
      this.#reader.files.push(...files);
      return files.flatMap(readCertificates);
    });
    return Buffer.from(certificates.join(""));
  }

  /** One for each list, since Node reads only the first of a text. */
  revocationLists(): string[] | undefined {
    const { revocationListFile } = this.values;
    if (revocationListFile === undefined) return undefined;
    return this.#load("revocationListFile", revocationListFile, (file) => {
      const blocks = pemBlocks(readTextFile(file), "X509 CRL");
      const crl = blocks.length > 0 ? blocks : [toPem(readSmallFile(file), "X509 CRL")];
      try {
        createSecureContext({ crl });
      } catch {
        throw new Error(`${file} holds no revocation list in PEM or DER, or a damaged one`);
      }
      return crl;
    });
  }

  dhParameters(): Buffer | undefined {
    const { dhParamsFile } = this.values;
    return dhParamsFile === undefined ? undefined : this.#load("dhParamsFile", dhParamsFile, readSmallFile);
  }

  #keyEntries(): readonly KeyEntry[] {
    const {
      keyStoreFile,
      certificateFile = this.values.privateKeyFile,
      privateKeyFile = certificateFile,
    } = this.values;
    if (keyStoreFile !== undefined) {
      const password = this.#password("keyStorePassword");
      return this.#load("keyStoreFile", keyStoreFile, (file) => readKeyStore(file, password));
    }
    if (certificateFile === undefined || privateKeyFile === undefined) return [];
    const chain = this.#load("certificateFile", certificateFile, readCertificates);
    const key = this.#load("privateKeyFile", privateKeyFile, (file) =>
      named(file, () => pemKey(readTextFile(file), this.values[KEY_PASSWORD] ?? "", KEY_PASSWORD)),
    );
    if (!chain[0].checkPrivateKey(key)) {
      throw this.fault("privateKeyFile", `${privateKeyFile} is not the key of the certificate in ${certificateFile}`);
    }
    return [{ key, chain }];
  }

  /** As in ZooKeeper, the file wins, and its last line end is no part of the password. */
  #password(name: "keyStorePassword" | "trustStorePassword"): string {
    const file = this.values[`${name}File`];
    if (file === undefined) return this.values[name] ?? "";
    return this.#load(`${name}File`, file, readTextFile).replace(/\n$/, "");
  }

  #exclude(name: Name, ...others: Name[]): void {
    const other = others.find((one) => this.values[one] !== undefined);
    if (this.values[name] !== undefined && other !== undefined)
      throw this.fault(name, `and ${other} are both set; keep one`);
  }

  #load<Content>(name: Name, file: string, read: (file: string) => Content): Content {
    this.#reader.files.push(file);
    try {
      return read(file);
    } catch (error) {
      throw this.fault(name, `is unusable: ${(error as Error).message}`);
    }
  }
}

function readCertificates(file: string): X509Certificate[] {
  return named(file, () => pemCertificates(readTextFile(file)));
}

/** OpenSSL trusts a holder's own certificate only if it is self-signed, and looks for that by its subject. */
function isBeyondOpenSsl(one: X509Certificate, index: number, all: readonly X509Certificate[]): boolean {
  if (one.ca) return false;
  const issuerAt = all.findIndex(({ subject }) => subject === one.issuer);
  return one.subject === one.issuer ? issuerAt < index && !all[issuerAt].raw.equals(one.raw) : issuerAt < 0;
}

function isValidNow({ validFrom, validTo }: X509Certificate): boolean {
  return Date.parse(validFrom) <= Date.now() && Date.now() <= Date.parse(validTo);
}
