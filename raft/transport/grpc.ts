/** All that touches `@grpc/grpc-js`, which is slow to load. A server with no peers never imports this file. */
import type { Http2Server } from "node:http2";
import { isIPv6, type Socket } from "node:net";
import {
  CallCredentials,
  ChannelCredentials,
  Client,
  Metadata,
  Server,
  ServerCredentials,
  status,
  type ChannelOptions,
  type experimental,
  type ServerDuplexStream,
  type StatusObject,
} from "@grpc/grpc-js";
import type { Lane } from "../ports.js";
import type { ServerId } from "../types.js";
import { decodeFrame, encodeFrame, type Frame } from "./frame.js";
import { MAX_MESSAGE_BYTES, MAX_QUEUED_BYTES, type FrameChannel } from "./lane-stream.js";
import { calleeChannel, callerChannel } from "./shortcut.js";
import { secureOutgoing, type PeerCredentials } from "./tls.js";

const PROTOCOL_VERSION = "1";
const METHOD = "/keeper.raft.Peer/Exchange";
const WINDOW_BYTES = 8 * 1024 * 1024;
const MAX_FRAME_BYTES = MAX_QUEUED_BYTES + MAX_MESSAGE_BYTES + 1024;

const SHARED_OPTIONS: ChannelOptions = {
  "grpc.max_receive_message_length": MAX_FRAME_BYTES,
  "grpc.keepalive_time_ms": 2000,
  "grpc.keepalive_timeout_ms": 4000,
  "grpc.enable_channelz": 0,
};

/** Each attempt has a channel of its own to an IP address, so gRPC's back-off and DNS cache never come into play. */
const CLIENT_OPTIONS: ChannelOptions = {
  ...SHARED_OPTIONS,
  // Only stray answers flow towards the caller. Node's HTTP/2 stops reading while a write waits, so with wide windows
  // in both directions, two ends that each fill their socket wait for each other for ever.
  "grpc-node.flow_control_window": 65535,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_retries": 0,
  "grpc.use_local_subchannel_pool": 1,
};

const SERVER_OPTIONS: ChannelOptions = {
  ...SHARED_OPTIONS,
  "grpc.max_concurrent_streams": 1,
  "grpc.max_connection_idle_ms": 5000,
};

const serialize = (frame: Frame): Buffer => encodeFrame(frame);

export interface Greeting {
  readonly from: ServerId;
  readonly to: ServerId;
  readonly lane: Lane;
}

export interface CallEvents {
  onAccepted(channel: FrameChannel): void;
  onEnded(reason: string): void;
}

/** Gives the dialler the socket, since a closing gRPC channel waits for a peer that may be frozen. */
class OwnedSocket extends ChannelCredentials {
  readonly #tls: PeerCredentials | undefined;
  #socket: Socket | undefined;
  #destroyed = false;

  constructor(tls: PeerCredentials | undefined) {
    super();
    this.#tls = tls;
  }

  destroy(): void {
    this.#destroyed = true;
    this.#socket?.destroy();
  }

  _isSecure(): boolean {
    return this.#tls !== undefined;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(): experimental.SecureConnector {
    return {
      connect: async (socket) => {
        if (this.#destroyed) throw new Error("The attempt was called off");
        this.#socket = socket;
        return { socket: this.#tls ? await secureOutgoing(socket, this.#tls) : socket, secure: this._isSecure() };
      },
      waitForReady: () => Promise.resolve(),
      getCallCredentials: () => CallCredentials.createEmpty(),
      destroy: () => undefined,
    };
  }
}

/** Opens one lane on a connection of its own. Returns the way to hang up. */
export function dial(
  target: { readonly ip: string; readonly port: number; readonly tls: PeerCredentials | undefined },
  greeting: Greeting,
  events: CallEvents,
): () => void {
  const { ip, port, tls } = target;
  const socket = new OwnedSocket(tls);
  const client = new Client(isIPv6(ip) ? `ipv6:[${ip}]:${port}` : `ipv4:${ip}:${port}`, socket, CLIENT_OPTIONS);
  const metadata = versionMetadata();
  for (const field of ["from", "to", "lane"] as const) metadata.set(`keeper-${field}`, String(greeting[field]));

  const call = client.makeBidiStreamRequest<Frame, Frame>(METHOD, serialize, decodeFrame, metadata);
  call.on("metadata", (answer: Metadata) => {
    if (fieldOf(answer, "protocol") === PROTOCOL_VERSION) events.onAccepted(callerChannel(call));
    else events.onEnded("what answers there is not a Keeper server");
  });
  call.on("status", (ending: StatusObject) => events.onEnded(describeEnding(ending)));
  // The status follows, and says the same.
  call.on("error", () => undefined);
  return () => {
    call.cancel();
    client.close();
    socket.destroy();
  };
}

function describeEnding({ code, details }: StatusObject): string {
  if (code === status.OK) return "it is shutting down";
  if (code === status.FAILED_PRECONDITION) return `it refuses the stream: ${printable(details)}`;
  // gRPC wraps the cause in boilerplate and the time of day.
  const cause = /Last error: (?:Error: )?(.*?)(?: \(\d{4}-[^)]*\))?(?:\. Resolution note:.*)?$/s.exec(details);
  return printable(cause?.[1] ?? details);
}

/** Takes what to do once the caller has ended its side or is lost. That may be done twice. */
export type WhenGone = (action: () => void) => void;

export interface AcceptorEvents {
  onAccepted(channel: FrameChannel, greeting: Greeting, whenGone: WhenGone): void;
  onRefused(reason: string): void;
}

/** Serves the peer protocol on sockets that the caller accepts, secures and closes. */
export function createAcceptor(id: ServerId, events: AcceptorEvents): (socket: Socket) => void {
  const server = new Server(SERVER_OPTIONS);
  const answer = (call: ServerDuplexStream<Frame, Frame>): void => {
    const refuse = (reason: string): void => {
      events.onRefused(reason);
      call.emit("error", { code: status.FAILED_PRECONDITION, details: reason });
    };
    const greeting = readGreeting(call.metadata, id);
    if (typeof greeting === "string") return refuse(greeting);
    call.sendMetadata(versionMetadata());
    const whenGone: WhenGone = (action) => void call.once("end", action).once("close", action);
    events.onAccepted(calleeChannel(call, MAX_FRAME_BYTES, refuse), greeting, whenGone);
  };
  server.register(METHOD, answer, serialize, decodeFrame, "bidi");
  const injector = server.createConnectionInjector(ServerCredentials.createInsecure());
  widenWindows(server);
  return (socket) => injector.injectConnection(socket);
}

/** gRPC's server ignores the window option, and 64 KiB a round trip would starve replication. A test guards this. */
function widenWindows(server: Server): void {
  for (const http2Server of (server["http2Servers"] as Map<Http2Server, unknown>).keys()) {
    http2Server.updateSettings({ initialWindowSize: WINDOW_BYTES });
    http2Server.on("session", (session) => session.setLocalWindowSize(WINDOW_BYTES));
  }
}

/** Returns the reason if it must be refused. */
function readGreeting(metadata: Metadata, ownId: ServerId): Greeting | string {
  const [version, from, to, lane] = ["protocol", "from", "to", "lane"].map((name) => fieldOf(metadata, name));
  if (version !== PROTOCOL_VERSION) {
    return `the caller speaks peer protocol version ${version || "none"}, and server ${ownId} only version ${PROTOCOL_VERSION}`;
  }
  if (!/^-?\d{1,15}$/.test(from) || (lane !== "control" && lane !== "bulk")) return "the greeting is malformed";
  if (to !== String(ownId)) return `server ${from} expects server ${to} at the address of server ${ownId}`;
  if (Number(from) === ownId) return `two servers have the id ${ownId}`;
  return { from: Number(from), to: ownId, lane };
}

function versionMetadata(): Metadata {
  const metadata = new Metadata();
  metadata.set("keeper-protocol", PROTOCOL_VERSION);
  return metadata;
}

function fieldOf(metadata: Metadata, name: string): string {
  return printable(metadata.get(`keeper-${name}`).join());
}

/** The other end's text goes into the log. */
function printable(text: string): string {
  return text.slice(0, 200).replace(/[^ -~]/g, "?");
}
