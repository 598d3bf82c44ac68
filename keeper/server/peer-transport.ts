import type { Logger } from "../../raft/ports.js";
import { GrpcTransport } from "../../raft/transport/index.js";
import type { KeeperConfig } from "../config/types.js";
import { listenOnAll } from "../platform/net/listen.js";

/** The only way to the Raft port, so that whatever uses the port has the guards that the site has set. */
export function createTransport(config: () => KeeperConfig, logger: Logger): GrpcTransport {
  const { serverId, raftListen, raftPort, listenBacklog, peerTls, peerTlsPolicy, peerAuthentication } = config();
  const port = { setting: "the port in raft_configuration", number: raftPort };
  return new GrpcTransport({
    id: serverId,
    logger,
    listen: (create) => listenOnAll({ listen: raftListen, listenBacklog }, port, logger, create),
    tls: peerTls && ((): typeof peerTls => config().peerTls ?? peerTls),
    tlsPolicy: peerTlsPolicy,
    authentication: peerAuthentication,
  });
}
