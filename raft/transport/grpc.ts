/** All that touches `@grpc/grpc-js`. */
import { X509Certificate } from "node:crypto";
import { createRequire } from "node:module";
import { isIPv6, type Socket } from "node:net";
import type { Readable, Writable } from "node:stream";
import type { PeerCertificate, SecureContext } from "node:tls";
import type * as Grpc from "@grpc/grpc-js";
import type { Lane } from "../ports.js";
import type { ServerId } from "../types.js";
import { buffered } from "./buffered.js";
import { challenge, isNonce, newNonce, type Challenge, type Claim, type Keyring } from "./challenge.js";
import { decodeFrame, encodeFrame, type Frame } from "./frame.js";
import { MAX_FRAME_BYTES, type FrameChannel } from "./lane-stream.js";
import { bearsName } from "./names.js";

const require = createRequire(import.meta.url);
const LIBRARY = require.resolve("@grpc/grpc-js");

/**
 * The library is slow to load, and a server with no peers never needs it. It is required and not imported because Node
 * remembers a failed import for ever, and loading fails while the process is out of descriptors.
 */
const grpc = (): typeof Grpc => require(LIBRARY) as typeof Grpc;

/** For a caller that has time now, and will have none when the first stream opens. */
export function preloadGrpc(): void {
  grpc();
}

const PROTOCOL_VERSION = "1";
/** What may be in flight towards a caller. Towards a callee it is 64 KiB, which gRPC has no option to change. */
const WINDOW_BYTES = 8 * 1024 * 1024;
/**
 * A stranger may send little more than a greeting and a proof. gRPC holds a frame in memory until it is whole, and has no
 * option to refuse a compressed one, which can unpack to a thousand times its size.
 */
export const MAX_UNPROVED_BYTES = 4096;
const TOO_MUCH_UNPROVED = `it sent more than ${MAX_UNPROVED_BYTES} bytes before it had authenticated`;

const EXCHANGE: Grpc.MethodDefinition<Frame, Frame> = {
  path: "/keeper.raft.Peer/Exchange",
  requestStream: true,
  responseStream: true,
  requestSerialize: encodeFrame,
  requestDeserialize: decodeFrame,
  responseSerialize: encodeFrame,
  responseDeserialize: decodeFrame,
};

const SHARED_OPTIONS: Grpc.ChannelOptions = {
  "grpc.max_receive_message_length": MAX_FRAME_BYTES,
  "grpc.enable_channelz": 0,
};

/** Each attempt has a channel of its own to an IP address, so gRPC's back-off and DNS cache never come into play. */
const CLIENT_OPTIONS: Grpc.ChannelOptions = {
  ...SHARED_OPTIONS,
  "grpc.enable_http_proxy": 0,
  "grpc.enable_retries": 0,
  "grpc.use_local_subchannel_pool": 1,
  // The name that TLS asks for. Nobody checks it, but it may not be an IP address.
  "grpc.ssl_target_name_override": "keeper-peer",
};

const WIDE_WINDOW: Grpc.ChannelOptions = { "grpc-node.flow_control_window": WINDOW_BYTES };

/**
 * For a callee of the previous release, which sends no keep-alive frames. Its own window is wide and it stops reading
 * while a write waits. If ours were wide too, two ends that both fill their sockets would wait for each other for ever.
 */
const PINGS: Grpc.ChannelOptions = { "grpc.keepalive_time_ms": 2000, "grpc.keepalive_timeout_ms": 4000 };

const SERVER_OPTIONS: Grpc.ChannelOptions = { ...SHARED_OPTIONS, "grpc.max_concurrent_streams": 1 };

export interface Greeting {
  readonly from: ServerId;
  readonly to: ServerId;
  readonly lane: Lane;
  /** Random for each run of a server. The previous release has none. */
  readonly instance: string | undefined;
}

export interface Target {
  readonly ip: string;
  readonly port: number;
  readonly tls: SecureContext | undefined;
  /** What the callee's certificate must bear. */
  readonly name?: string;
  /** If set, the two ends must prove to each other that they know this account's key. */
  readonly login?: Keyring["own"];
}

export interface CallEvents {
  /** A callee with an instance sends keep-alive frames, and the caller must watch for silence. Others get pings. */
  onAccepted(channel: FrameChannel, instance: string | undefined): void;
  onEnded(reason: string): void;
}

/**
 * Opens one lane on a connection of its own. Returns the way to hang up.
 *
 * Only the callee's answer tells whether it is of a release that sends no keep-alive frames, and pings cannot be turned
 * on for an open channel. So such a callee is called a second time.
 */
export function dial(target: Target, greeting: Greeting, events: CallEvents): () => void {
  let hangUp = call(
    target,
    greeting,
    { ...CLIENT_OPTIONS, ...WIDE_WINDOW },
    {
      ...events,
      onAccepted(channel, instance): void {
        if (instance !== undefined) return events.onAccepted(channel, instance);
        hangUp();
        hangUp = call(target, greeting, { ...CLIENT_OPTIONS, ...PINGS }, events);
      },
    },
  );
  return () => hangUp();
}

function call(
  { ip, port, tls, name, login }: Target,
  greeting: Greeting,
  options: Grpc.ChannelOptions,
  events: CallEvents,
) {
  const { Client, credentials } = grpc();
  const checkServerIdentity = (_: string, { raw }: PeerCertificate): Error | undefined =>
    name === undefined || bearsName(new X509Certificate(raw), name)
      ? undefined
      : new Error(`its certificate is not for ${name}`);
  const client = new Client(
    isIPv6(ip) ? `ipv6:[${ip}]:${port}` : `ipv4:${ip}:${port}`,
    tls ? credentials.createFromSecureContext(tls, { checkServerIdentity }) : credentials.createInsecure(),
    options,
  );
  const claim = login && { account: login.account, nonce: newNonce() };
  const stream = client.makeBidiStreamRequest(
    EXCHANGE.path,
    encodeFrame,
    decodeFrame,
    metadataOf({ ...greeting, ...claim }),
  );
  let hasHungUp = false;
  const onAnswer = (answer: Grpc.Metadata): void => {
    const [version, instance, nonce] = ["protocol", "instance", "nonce"].map((field) => fieldOf(answer, field));
    if (version !== PROTOCOL_VERSION) return events.onEnded("what answers there is not a Keeper server");
    if (login === undefined || claim === undefined) return events.onAccepted(channelOf(stream), instance || undefined);
    if (!isNonce(nonce)) return events.onEnded("it does not authenticate, and this server requires it");
    challenge(channelOf(stream), {
      role: "caller",
      key: login.key,
      transcript: transcriptOf(greeting, claim, instance, nonce),
      onProved: (channel) => hasHungUp || events.onAccepted(channel, instance),
      onFailed: (reason) => events.onEnded(`it failed to authenticate: ${reason}`),
    });
  };
  const onStatus = (ending: Grpc.StatusObject): void => events.onEnded(describeEnding(ending));
  stream.on("metadata", onAnswer).on("status", onStatus);
  // The status follows, and says the same.
  stream.on("error", () => undefined);
  return (): void => {
    hasHungUp = true;
    stream.off("metadata", onAnswer).off("status", onStatus).cancel();
    client.close();
  };
}

function describeEnding({ code, details }: Grpc.StatusObject): string {
  const { status } = grpc();
  if (code === status.OK) return "it is shutting down";
  if (code === status.FAILED_PRECONDITION) return `it refuses the stream: ${printable(details)}`;
  // gRPC wraps the cause in boilerplate and the time of day.
  const cause = /Last error: (?:Error: )?(.*?)(?: \(\d{4}-[^)]*\))?(?:\. Resolution note:.*)?$/s.exec(details);
  return printable(cause?.[1] ?? details);
}

export interface Callee {
  readonly id: ServerId;
  readonly instance: string;
  readonly keyring: Keyring | undefined;
  /** Rejects, with the reason, if the caller cannot be the server that it says it is. */
  readonly vet: ((peer: ServerId) => Promise<unknown>) | undefined;
}

export interface AnswerEvents {
  onAccepted(channel: FrameChannel, greeting: Greeting): void;
  /** The caller has ended its side of the accepted call, or is lost. May come more than once. */
  onEnded(): void;
  onRefused(reason: string): void;
}

/**
 * Serves one call on a socket that this server has accepted and secured, and will close. gRPC does not tell on which
 * socket a call arrived, so each socket gets a gRPC server of its own.
 */
export function answer(socket: Socket, { id, instance, keyring, vet }: Callee, events: AnswerEvents): void {
  const { Server, ServerCredentials, status } = grpc();
  let isTaken = false;
  let isProved = keyring === undefined;
  const exchange = (stream: Grpc.ServerDuplexStream<Frame, Frame>): void => {
    const refuse = (reason: string): void => {
      events.onRefused(reason);
      stream.emit("error", { code: status.FAILED_PRECONDITION, details: reason });
    };
    const greeting = isTaken ? "a connection may carry only one stream" : readGreeting(stream.metadata, id);
    if (typeof greeting === "string") return refuse(greeting);
    isTaken = true;
    const accept = (channel: FrameChannel): void => {
      if (stream.destroyed || stream.cancelled) return;
      isProved = true;
      stream.once("end", events.onEnded).once("close", events.onEnded);
      events.onAccepted(channel, greeting);
    };
    const authenticate = (): void => {
      const claim = { account: fieldOf(stream.metadata, "account"), nonce: fieldOf(stream.metadata, "nonce") };
      if (keyring === undefined || !isNonce(claim.nonce)) {
        if (keyring?.required)
          return refuse(`server ${greeting.from} does not authenticate, and server ${id} requires it`);
        stream.sendMetadata(metadataOf({ instance }));
        return accept(channelOf(stream));
      }
      const nonce = newNonce();
      stream.sendMetadata(metadataOf({ instance, nonce }));
      challenge(channelOf(stream), {
        role: "callee",
        key: keyring.keyOf(claim.account),
        transcript: transcriptOf(greeting, claim, instance, nonce),
        onProved: accept,
        onFailed: (reason) => refuse(`server ${greeting.from} failed to authenticate: ${reason}`),
      });
    };
    if (vet === undefined) authenticate();
    else vet(greeting.from).then(authenticate, (error: Error) => refuse(`server ${greeting.from}: ${error.message}`));
  };
  const requestDeserialize = (bytes: Buffer): Frame => {
    try {
      if (!isProved && bytes.length > MAX_UNPROVED_BYTES) throw new Error(TOO_MUCH_UNPROVED);
      return decodeFrame(bytes);
    } catch (error) {
      // gRPC ends the call, but tells the reason to nobody.
      events.onRefused((error as Error).message);
      throw error;
    }
  };
  const server = new Server(SERVER_OPTIONS);
  server.addService({ exchange: { ...EXCHANGE, requestDeserialize } }, { exchange });
  const connection = buffered(socket, 2 * WINDOW_BYTES);
  server.createConnectionInjector(ServerCredentials.createInsecure()).injectConnection(connection);
  let unprovedBytes = 0;
  // It listens first, so that gRPC never sees the chunk that is too much.
  socket.prependListener("data", function count({ length }: Buffer): void {
    if (isProved) return void socket.off("data", count);
    if ((unprovedBytes += length) <= MAX_UNPROVED_BYTES) return;
    events.onRefused(TOO_MUCH_UNPROVED);
    connection.destroy();
  });
}

function transcriptOf(greeting: Greeting, claim: Claim, instance: string, nonce: string): Challenge["transcript"] {
  return [greeting.from, greeting.to, greeting.lane, greeting.instance, claim.account, claim.nonce, instance, nonce];
}

function channelOf(stream: Readable & Writable): FrameChannel {
  return {
    listen: (onFrame) => void stream.on("data", onFrame),
    write: (frame, done) => void (stream.writable && stream.write(frame, done)),
    end: () => void (stream.writable && stream.end()),
  };
}

/** Returns the reason if it must be refused. */
function readGreeting(metadata: Grpc.Metadata, ownId: ServerId): Greeting | string {
  const [version, from, to, lane] = ["protocol", "from", "to", "lane"].map((name) => fieldOf(metadata, name));
  if (version !== PROTOCOL_VERSION) {
    return `the caller speaks peer protocol version ${version || "none"}, and server ${ownId} only version ${PROTOCOL_VERSION}`;
  }
  if (!/^-?\d{1,15}$/.test(from) || (lane !== "control" && lane !== "bulk")) return "the greeting is malformed";
  if (to !== String(ownId)) return `server ${from} expects server ${to} at the address of server ${ownId}`;
  if (Number(from) === ownId) return `two servers have the id ${ownId}`;
  return { from: Number(from), to: ownId, lane, instance: fieldOf(metadata, "instance") || undefined };
}

function metadataOf(fields: object): Grpc.Metadata {
  const metadata = new (grpc().Metadata)();
  for (const [name, value] of Object.entries({ protocol: PROTOCOL_VERSION, ...fields })) {
    metadata.set(`keeper-${name}`, String(value));
  }
  return metadata;
}

function fieldOf(metadata: Grpc.Metadata, name: string): string {
  return printable(metadata.get(`keeper-${name}`).join());
}

/** The other end's text goes into the log, so it is cut short and stripped of control characters. */
function printable(text: string): string {
  return text.slice(0, 200).replace(/[^ -~]/g, "?");
}
