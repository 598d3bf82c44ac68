/** From `<openSSL>` to what the client port and the peer links need. */
import { createSecureContext, type SecureContextOptions, type TlsOptions } from "node:tls";
import type { PeerTls } from "../../../raft/transport/index.js";
import type { SettingsReader } from "../reader.js";
import type { KeeperConfig } from "../types.js";
import { OpenSslSection, type KeyPair } from "./credentials.js";

/** Reads nothing that is not used: published files often name certificates that do not exist. */
export function readTls(
  reader: SettingsReader,
  uses: { clients: boolean; peers: boolean },
): Pick<KeeperConfig, "clientTls" | "peerTls"> {
  if (!uses.clients && !uses.peers) return { clientTls: undefined, peerTls: undefined };
  const server = new OpenSslSection(reader, "server");
  const keyPair = server.keyPair();
  if (keyPair === undefined) {
    const user = uses.clients ? "a secure port" : "raft_configuration.secure";
    throw server.fault("certificateFile", `is missing, and ${user} needs it`);
  }
  const ca = server.authorities();
  warnOfLooseTrust(server, ca !== undefined);
  return {
    clientTls: uses.clients ? clientPortOptions(server, keyPair, ca) : undefined,
    peerTls: uses.peers ? peerOptions(server, new OpenSslSection(reader, "client"), keyPair, ca) : undefined,
  };
}

function clientPortOptions(section: OpenSslSection, keyPair: KeyPair, ca: Buffer | undefined): TlsOptions {
  const { verificationMode = "relaxed", loadDefaultCAFile } = section.values;
  const canVerify = ca !== undefined || loadDefaultCAFile;
  if (verificationMode === "strict" && !canVerify) {
    throw section.fault("caConfig", "is missing, and verificationMode strict needs it to check clients");
  }
  if (section.values.verificationMode === "relaxed" && !canVerify) {
    section.warn("verificationMode", "has no effect without caConfig: no client is asked for a certificate");
  }
  return {
    // Left undefined, Node trusts the public authorities.
    ...acceptingContext(section, keyPair, canVerify ? ca : []),
    requestCert: verificationMode !== "none" && canVerify,
    rejectUnauthorized: verificationMode === "strict",
  };
}

/** What one side leaves out is taken from the other, since most servers have one certificate and one authority. */
function peerOptions(
  server: OpenSslSection,
  client: OpenSslSection,
  keyPair: KeyPair,
  serverCa: Buffer | undefined,
): PeerTls {
  const clientCa = client.authorities();
  const anyCa = serverCa ?? clientCa;
  if (anyCa === undefined) {
    throw server.fault("caConfig", "is missing, and raft_configuration.secure needs it to tell peers from strangers");
  }
  warnOfLooseTrust(client, true);
  for (const section of [server, client]) {
    if (section.values.verificationMode !== "none") continue;
    section.warn("verificationMode", "does not apply to peer links, which always check certificates");
  }
  if (client.values.dhParamsFile !== undefined) {
    client.warn("dhParamsFile", "has no effect: the end that accepts a connection chooses these parameters");
  }
  const incoming = acceptingContext(server, keyPair, anyCa);
  const { certificate, key } = client.keyPair() ?? keyPair;
  const ciphers = client.values.cipherList ?? server.values.cipherList;
  const outgoing = { cert: certificate, key, ca: clientCa ?? anyCa, ciphers, ...versions(client, server) };
  return { server: incoming, client: checked(client, outgoing) };
}

function acceptingContext(
  section: OpenSslSection,
  { certificate, key }: KeyPair,
  ca: SecureContextOptions["ca"],
): SecureContextOptions {
  const { cipherList: ciphers, preferServerCiphers: honorCipherOrder } = section.values;
  const dhparam = section.dhParameters();
  return checked(section, { cert: certificate, key, ca, ciphers, honorCipherOrder, dhparam, ...versions(section) });
}

/** The versions that none of the sections turns off. */
function versions(...sections: OpenSslSection[]): Pick<SecureContextOptions, "minVersion" | "maxVersion"> {
  const disabled = sections.flatMap(({ values }) => [...values.disableProtocols, values.requireTLSv1_3 && "tlsv1_2"]);
  const [without12, without13] = [disabled.includes("tlsv1_2"), disabled.includes("tlsv1_3")];
  if (without12 && without13) throw sections[0].fault("disableProtocols", "leaves neither TLS 1.2 nor TLS 1.3");
  return { minVersion: without12 ? "TLSv1.3" : "TLSv1.2", maxVersion: without13 ? "TLSv1.2" : "TLSv1.3" };
}

/** OpenSSL refuses a short key or a weak signature only when it loads them, which must not be at a connection. */
function checked(section: OpenSslSection, options: SecureContextOptions): SecureContextOptions {
  try {
    createSecureContext(options);
    return options;
  } catch (error) {
    const { message, reason = message } = error as Error & { reason?: string };
    if (message.includes("cipher")) throw section.fault("cipherList", "selects no cipher");
    throw section.fault(
      /\bDH\b/i.test(message) ? "dhParamsFile" : "certificateFile",
      `is refused by OpenSSL: ${reason}`,
    );
  }
}

function warnOfLooseTrust(section: OpenSslSection, hasAuthority: boolean): void {
  const { loadDefaultCAFile, "invalidCertificateHandler.name": handler = "RejectCertificateHandler" } = section.values;
  if (handler !== "RejectCertificateHandler") {
    section.warn("invalidCertificateHandler.name", "is not followed: an invalid certificate never proves an identity");
  }
  if (loadDefaultCAFile && hasAuthority) section.warn("loadDefaultCAFile", "is not followed: only caConfig is trusted");
}
