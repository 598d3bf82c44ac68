export { GrpcTransport, type GrpcTransportOptions } from "./grpc-transport.js";
export type { PeerAccount, PeerAuthentication } from "./challenge.js";
export type { Contact, SideChannel } from "./side-channel.js";
export { checkName } from "./locate.js";
export { reasonOf as tlsReasonOf, type PeerTls, type PeerTlsPolicy } from "./tls.js";
export { detectTls } from "./unify.js";
export { preloadGrpc } from "./grpc.js";
