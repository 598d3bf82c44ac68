/**
 * Tries TLS settings by a handshake with themselves, in memory. OpenSSL checks dates, purposes, chains and the fit of
 * ciphers to keys only in a handshake, so settings that load may still connect to nobody.
 */
import { X509Certificate } from "node:crypto";
import { duplexPair } from "node:stream";
import { connect, createServer, type ConnectionOptions, type TlsOptions } from "node:tls";
import { checkName, tlsReasonOf, type PeerTls } from "../../../raft/transport/index.js";

export interface TlsSettings {
  readonly clientTls: TlsOptions | undefined;
  /** `ownHost` is set if peers look for it in this server's certificates. */
  readonly peerTls: (PeerTls & { readonly ownHost?: string; readonly reverseLookups?: boolean }) | undefined;
}

interface Failure {
  /** Whose certificate was refused. Undefined if the ends did not get that far. */
  readonly refused?: "server" | "client";
  readonly code?: string;
  readonly reason: string;
}

const NOT_TRUSTED = "is not signed by an authority in caConfig or trustStoreFile, or its chain is incomplete";

/** By OpenSSL's code. */
const CERTIFICATE_FAULTS: Record<string, string | undefined> = {
  CERT_HAS_EXPIRED: "has expired, or one in its chain has",
  CERT_NOT_YET_VALID: "is not valid yet, or one in its chain is not",
  CERT_REVOKED: "is revoked, or one in its chain is",
  CRL_HAS_EXPIRED: "cannot be checked, since a list in revocationListFile is past its next update",
  UNABLE_TO_GET_CRL: "cannot be checked, since revocationListFile lacks the list of an authority in its chain",
  CERT_SIGNATURE_FAILURE: NOT_TRUSTED,
  DEPTH_ZERO_SELF_SIGNED_CERT: NOT_TRUSTED,
  SELF_SIGNED_CERT_IN_CHAIN: NOT_TRUSTED,
  UNABLE_TO_GET_ISSUER_CERT: NOT_TRUSTED,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: NOT_TRUSTED,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: NOT_TRUSTED,
};

const WRONG_PURPOSE = {
  server: "is not issued for serverAuth",
  client: "is not issued for clientAuth. Issue it for both serverAuth and clientAuth, or give openSSL.client its own",
};

/** One sentence for each of the clients and the peers that could not connect. Peers are taken to be set up alike. */
export async function findTlsFaults({ clientTls, peerTls }: TlsSettings): Promise<string[]> {
  const faults: string[] = [];
  if (clientTls !== undefined) {
    // Which authorities the clients trust is not known here, so this one trusts the server's own chain.
    const client = { ca: clientTls.cert, allowPartialTrustChain: true, ciphers: clientTls.ciphers };
    const failure = await handshake({ ...clientTls, ca: [], requestCert: false }, client);
    if (failure) faults.push(`Clients cannot connect over TLS: ${describe(failure)}`);
  }
  if (peerTls !== undefined) {
    const failure = await handshake({ ...peerTls.server, requestCert: true }, peerTls.client);
    const fault = failure ? describe(failure) : await findNameFault(peerTls);
    if (fault) faults.push(`Peers cannot connect over TLS: ${fault}`);
  }
  return faults;
}

async function findNameFault({
  server,
  client,
  ownHost,
  reverseLookups,
}: NonNullable<TlsSettings["peerTls"]>): Promise<string | undefined> {
  if (ownHost === undefined) return undefined;
  const checks = [server, client].map(({ cert }) =>
    checkName(new X509Certificate(String(cert)), ownHost, reverseLookups),
  );
  return Promise.all(checks).then(
    () => undefined,
    (error: Error) => `this server checks names, and ${error.message}`,
  );
}

function describe({ refused, code = "", reason }: Failure): string {
  if (refused === undefined) return `cipherList, the TLS versions and the certificate's key do not fit (${reason})`;
  const certificate = refused === "server" ? "this server's certificate" : "the certificate for calling peers";
  const fault = code === "INVALID_PURPOSE" ? WRONG_PURPOSE[refused] : CERTIFICATE_FAULTS[code];
  return `${certificate} ${fault ?? `is refused (${reason})`}`;
}

function handshake(serverOptions: TlsOptions, clientOptions: ConnectionOptions): Promise<Failure | undefined> {
  const [near, far] = duplexPair();
  const outcome = new Promise<Failure | undefined>((resolve) => {
    const server = createServer({ ...serverOptions, rejectUnauthorized: false }, (socket) => {
      socket.on("error", () => undefined);
      const code = socket.authorizationError ? String(socket.authorizationError) : undefined;
      resolve(code === undefined ? undefined : { refused: "client", code, reason: code });
    });
    server.on("tlsClientError", (error) => resolve({ reason: tlsReasonOf(error) }));
    server.emit("connection", far);
    const options = { ...clientOptions, rejectUnauthorized: true, checkServerIdentity: () => undefined };
    const client = connect({ ...options, socket: near }).on("error", (error: NodeJS.ErrnoException) => {
      const refused = client.authorizationError ? "server" : undefined;
      resolve({ refused, code: error.code, reason: tlsReasonOf(error) });
    });
  });
  return outcome.finally(() => [near, far].forEach((end) => end.destroy()));
}
