/** From `<openSSL>` to what the client port and the peer links need. */
import { createSecureContext, type TlsOptions } from "node:tls";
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
    clientTls: uses.clients ? clientPortOptions(reader, server, keyPair, ca) : undefined,
    peerTls: uses.peers ? peerCredentials(server, new OpenSslSection(reader, "client"), keyPair, ca) : undefined,
  };
}

function clientPortOptions(
  reader: SettingsReader,
  section: OpenSslSection,
  { certificate, key }: KeyPair,
  ca: Buffer | undefined,
): TlsOptions {
  const { verificationMode = "relaxed", disableProtocols, ...values } = section.values;
  const canVerify = ca !== undefined || values.loadDefaultCAFile;
  if (verificationMode === "strict" && !canVerify) {
    throw section.fault("caConfig", "is missing, and verificationMode strict needs it to check clients");
  }
  if (section.values.verificationMode === "relaxed" && !canVerify) {
    section.warn("verificationMode", "has no effect without caConfig: no client is asked for a certificate");
  }
  const options: TlsOptions = {
    cert: certificate,
    key,
    // Left undefined, Node trusts the public authorities.
    ca: canVerify ? ca : [],
    requestCert: verificationMode !== "none" && canVerify,
    rejectUnauthorized: verificationMode === "strict",
    ciphers: values.cipherList,
    honorCipherOrder: values.preferServerCiphers,
    dhparam: section.dhParameters(),
    minVersion: disableProtocols.includes("tlsv1_2") || values.requireTLSv1_3 ? "TLSv1.3" : "TLSv1.2",
    maxVersion: disableProtocols.includes("tlsv1_3") ? "TLSv1.2" : "TLSv1.3",
  };
  if (options.minVersion === "TLSv1.3" && options.maxVersion === "TLSv1.2") {
    throw section.fault("disableProtocols", "leaves neither TLS 1.2 nor TLS 1.3");
  }
  try {
    createSecureContext(options);
  } catch (error) {
    const { message } = error as Error;
    if (message.includes("cipher")) throw section.fault("cipherList", "selects no cipher");
    throw reader.fault(section.path, `is refused by OpenSSL: ${message}`);
  }
  return options;
}

/** What one side leaves out is taken from the other, since most servers have one certificate and one authority. */
function peerCredentials(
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
    const { verificationMode, cipherList, dhParamsFile, disableProtocols, requireTLSv1_3 } = section.values;
    const notForPeers = "does not apply to peer links, which";
    if (verificationMode === "none") section.warn("verificationMode", `${notForPeers} always check certificates`);
    if (cipherList !== undefined) section.warn("cipherList", `${notForPeers} use Node's default ciphers`);
    if (dhParamsFile !== undefined) section.warn("dhParamsFile", `${notForPeers} use Node's default key exchange`);
    if (requireTLSv1_3 || disableProtocols.some((name) => /^tlsv1_[23]$/.test(name))) {
      section.warn(requireTLSv1_3 ? "requireTLSv1_3" : "disableProtocols", `${notForPeers} accept TLS 1.2 and 1.3`);
    }
  }
  return { server: { ...keyPair, ca: anyCa }, client: { ...(client.keyPair() ?? keyPair), ca: clientCa ?? anyCa } };
}

function warnOfLooseTrust(section: OpenSslSection, hasAuthority: boolean): void {
  const { loadDefaultCAFile, "invalidCertificateHandler.name": handler = "RejectCertificateHandler" } = section.values;
  if (handler !== "RejectCertificateHandler") {
    section.warn("invalidCertificateHandler.name", "is not followed: an invalid certificate never proves an identity");
  }
  if (loadDefaultCAFile && hasAuthority) section.warn("loadDefaultCAFile", "is not followed: only caConfig is trusted");
}
