export { GrpcTransport, type GrpcTransportOptions } from "./grpc-transport.js";
export { reasonOf as tlsReasonOf, type PeerTls } from "./tls.js";
