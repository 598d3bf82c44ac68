export { GrpcTransport, type GrpcTransportOptions } from "./grpc-transport.js";
export type { PeerTls } from "./tls.js";
