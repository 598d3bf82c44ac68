import type { PeerAuthentication, PeerTlsPolicy } from "../../../raft/transport/index.js";
import type { ListenAddresses } from "../../platform/net/listen.js";
import type { TlsSettings } from "../../platform/tls/trial.js";

/** `clientTls` and `peerTls` are live, and each is set if a port of its kind takes TLS. */
export interface PortSecurity extends TlsSettings {
  /** Whether `tcpPort` takes TLS too. */
  readonly tcpPortUnification: boolean;
  /** For `tcpPortSecure`, if it is not where the other ports are. */
  readonly secureListen: ListenAddresses | undefined;
  /** The subject of a client certificate that passes every ACL. */
  readonly x509SuperUser: string | undefined;
  readonly peerTlsPolicy: PeerTlsPolicy | undefined;
  readonly peerAuthentication: PeerAuthentication | undefined;
}
