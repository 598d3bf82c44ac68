/** From `<openSSL>` to what the client ports and the peer links need. */
import type { TlsOptions } from "node:tls";
import type { PeerTls, PeerTlsPolicy } from "../../../raft/transport/index.js";
import type { Member } from "../../../raft/types.js";
import type { ListenAddresses } from "../../platform/net/listen.js";
import type { SettingsReader } from "../reader.js";
import { SECTIONS, type Values } from "../settings.js";
import { acceptingContext, callingContext } from "./context.js";
import { OpenSslSection, type KeyPair } from "./credentials.js";
import { readPeerAuthentication } from "./peer-authentication.js";
import { CLIENT_TLS, PEER_AUTHENTICATION_PATH, PEER_TLS } from "./settings.js";
import type { PortSecurity } from "./types.js";

const RAFT = SECTIONS.raft.path;
const WILDCARDS = ["0.0.0.0", "::"];

/** Reads nothing that is not used: published files often name certificates that do not exist. */
export function readPortSecurity(reader: SettingsReader, { server, http, raft }: Values, own: Member): PortSecurity {
  const clients = reader.section(SECTIONS.server.path, CLIENT_TLS);
  const { tcp_port_unification: tcpPortUnification, tcp_port_secure_listen_host: secureHost } = clients;
  const servesTls = (server.tcp_port_secure ?? http.secure_port) !== undefined || tcpPortUnification;
  const clientTls = servesTls ? clientPortOptions(new OpenSslSection(reader, "server")) : undefined;
  if (clients.x509_super_user !== undefined && !clientTls?.requestCert) {
    reader.warn("keeper_server.x509_super_user", "has no effect, since no client is asked for a certificate");
  }

  const peerTlsPolicy = readPolicy(reader, raft.secure);
  const checksNames = peerTlsPolicy?.checksCallees || peerTlsPolicy?.checksCallers;
  const ownHost = checksNames && !WILDCARDS.includes(own.host) ? own.host : undefined;
  const peerTls = peerTlsPolicy && { ...peerOptions(reader), ownHost, reverseLookups: peerTlsPolicy.reverseLookups };
  const peerAuthentication = readPeerAuthentication(reader);
  // A reload compares only the settings that it reads both times, and these come and go with their sections.
  reader.startOnly.set(PEER_AUTHENTICATION_PATH, peerAuthentication);
  reader.startOnly.set("the checks of peers' certificates", peerTlsPolicy);
  if (!isGuarded({ peerTlsPolicy, peerAuthentication })) {
    const lastStep = "lets anyone onto the Raft port; change it once every server has come this far";
    if (peerTlsPolicy) reader.warn(`SECURITY: ${RAFT}.port_unification`, lastStep);
    if (peerAuthentication)
      reader.warn(`SECURITY: ${PEER_AUTHENTICATION_PATH}.require_incoming`, `is off, which ${lastStep}`);
  }
  return {
    clientTls,
    tcpPortUnification,
    secureListen: secureHost === undefined ? undefined : addressesOf(secureHost),
    x509SuperUser: clients.x509_super_user,
    peerTls,
    peerTlsPolicy,
    peerAuthentication,
  };
}

function addressesOf(host: string): ListenAddresses {
  return WILDCARDS.includes(host) ? { hosts: WILDCARDS, listenTry: true } : { hosts: [host], listenTry: false };
}

/** Whether every caller of the Raft port must prove itself. */
export function isGuarded(security: Pick<PortSecurity, "peerTlsPolicy" | "peerAuthentication">): boolean {
  return security.peerTlsPolicy?.acceptsPlain === false || security.peerAuthentication?.required === true;
}

function readPolicy(reader: SettingsReader, secure: boolean): PeerTlsPolicy | undefined {
  const {
    port_unification: acceptsPlain,
    verify_server_names: callees,
    verify_client_names: callers,
    reverse_lookups: reverseLookups,
  } = reader.section(RAFT, PEER_TLS);
  if (!secure && !acceptsPlain) {
    if (callees || callers)
      throw reader.fault(`${RAFT}.secure`, "is off, so there are no certificates to verify names in");
    return undefined;
  }
  // A cluster that was set up without `openSSL.peer` may well hold certificates that name no host.
  const checksCallees = callees ?? reader.find("openSSL.peer") !== undefined;
  return { dialsPlain: !secure, acceptsPlain, checksCallees, checksCallers: callers ?? checksCallees, reverseLookups };
}

function requiredKeyPair(section: OpenSslSection, user: string): KeyPair {
  const keyPair = section.keyPair("accepting");
  if (keyPair === undefined) throw section.fault("certificateFile", `is missing, and ${user} needs it`);
  return keyPair;
}

function clientPortOptions(section: OpenSslSection): TlsOptions {
  const keyPair = requiredKeyPair(section, "a secure port");
  const ca = section.authorities();
  warnOfLooseTrust(section, ca !== undefined);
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

/**
 * `openSSL.peer` serves both directions, and shares no authority with the clients. Without it, `server` accepts and
 * `client` calls, and what one leaves out is taken from the other, since most servers have one certificate and one authority.
 */
function peerOptions(reader: SettingsReader): PeerTls {
  const isSeparate = reader.find("openSSL.peer") !== undefined;
  const accepting = new OpenSslSection(reader, isSeparate ? "peer" : "server");
  const calling = isSeparate ? accepting : new OpenSslSection(reader, "client");
  const keyPair = requiredKeyPair(accepting, "raft_configuration.secure");
  const [acceptingCa, callingCa] = [accepting.authorities(), calling.authorities()];
  const anyCa = acceptingCa ?? callingCa;
  if (anyCa === undefined) {
    throw accepting.fault(
      "caConfig",
      "is missing, and raft_configuration.secure needs it to tell peers from strangers",
    );
  }
  warnOfLooseTrust(accepting, acceptingCa !== undefined);
  warnOfLooseTrust(calling, true);
  for (const section of [accepting, calling]) {
    if (section.values.verificationMode !== "none") continue;
    section.warn("verificationMode", "does not apply to peer links, which always check certificates");
  }
  if (!isSeparate && calling.values.dhParamsFile !== undefined) {
    calling.warn("dhParamsFile", "has no effect: the end that accepts a connection chooses these parameters");
  }
  const [acceptingCrl, callingCrl] = [accepting.revocationLists(), calling.revocationLists()];
  const callingPair = calling.keyPair("calling") ?? accepting.keyPair("calling") ?? keyPair;
  return {
    server: acceptingContext(accepting, keyPair, anyCa, acceptingCrl ?? callingCrl),
    client: callingContext(calling, accepting, callingPair, callingCa ?? anyCa, callingCrl ?? acceptingCrl),
  };
}

function warnOfLooseTrust(section: OpenSslSection, hasAuthority: boolean): void {
  const { loadDefaultCAFile, "invalidCertificateHandler.name": handler = "RejectCertificateHandler" } = section.values;
  if (handler !== "RejectCertificateHandler") {
    section.warn("invalidCertificateHandler.name", "is not followed: an invalid certificate never proves an identity");
  }
  if (loadDefaultCAFile && hasAuthority) section.warn("loadDefaultCAFile", "is not followed: only caConfig is trusted");
}
