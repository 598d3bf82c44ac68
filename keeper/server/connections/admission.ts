import { PASSWORD_BYTES } from "../../protocol/codes.js";
import { loadLz4 } from "../../protocol/compression/block.js";
import { DecodeError } from "../../protocol/reader.js";
import type { Identity, Session } from "../../state/contract.js";
import { SKIP_ACL_IDENTITY } from "../../state/index.js";
import type { Reservation } from "../budgets/heap-budget.js";
import { type ClaimOutcome, hasPassword } from "../proposals/applier.js";
import type { SessionClaim } from "../proposals/commands.js";
import type { Confirmable } from "../proposals/confirmations.js";
import type { Grant } from "./connection.js";
import { type Handshake, decodeHandshake, encodeHandshakeReply, resumes } from "./handshake.js";
import type { ClientHost } from "./host.js";
import type { ReadOnlyMode } from "./read-only.js";
import type { ClientSocket, SocketEvents } from "./socket.js";

export const HANDSHAKE_TIMEOUT_MS = 10_000;
/** A handshake sits out an election this long. After that the client is better off at another server. */
const ELECTION_PATIENCE_MS = 1000;
const RESEND_INTERVAL_MS = 2000;
const TOKEN_BYTES = 12;
const NOTHING = Buffer.alloc(0);

export interface AdmissionDesk {
  /** Infinity while this server accepts clients. */
  readonly unavailableSinceMs: number;
  readonly readOnlyMode: ReadOnlyMode | undefined;
  connect(socket: ClientSocket, grant: Grant): SocketEvents;
  onAdmissionOver(admission: Admission): void;
}

/** A connection from its first byte until it holds a session. From then on it passes the socket's events along. */
export class Admission implements SocketEvents, Confirmable {
  readonly liveSession = undefined;
  readonly token: string;

  readonly #host: ClientHost;
  readonly #desk: AdmissionDesk;
  readonly #socket: ClientSocket;
  readonly #acceptedAtMs: number;
  /** The handshake so far, and then whatever came behind it. */
  #input: Buffer = NOTHING;
  #handshake: Handshake | undefined;
  #claim: SessionClaim | undefined;
  #reservation: Reservation | undefined;
  #claimedAtMs = 0;
  #sentAtMs = Infinity;
  #over = false;
  #connection: SocketEvents | undefined;

  constructor(host: ClientHost, desk: AdmissionDesk, socket: ClientSocket) {
    this.#host = host;
    this.#desk = desk;
    this.#socket = socket;
    this.#acceptedAtMs = host.runtime.monotonicMs();
    this.token = host.runtime.randomBytes(TOKEN_BYTES).toString("base64");
  }

  onData(chunk: Buffer): void {
    if (this.#over) return this.#connection?.onData(chunk);
    this.#input = Buffer.concat([this.#input, chunk]);
    if (this.#handshake !== undefined) return this.#socket.pause();
    try {
      this.#handshake = decodeHandshake(this.#input);
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      return this.#refuse(error.message);
    }
    if (this.#handshake === undefined) return;
    this.#input = this.#input.subarray(this.#handshake.byteLength);
    this.#host.metrics.tally?.("handshakes", 1);
    this.#consider(this.#handshake);
  }

  onDrain(): void {
    this.#connection?.onDrain();
  }

  onProgress(): void {
    this.#connection?.onProgress();
  }

  onClose(): void {
    if (this.#over) this.#connection?.onClose();
    else if (this.#handshake === undefined && this.#input.length > 0) this.#refuse("its handshake was cut short");
    else this.close();
  }

  /** This server's state is now at least as recent as anything that the client can have seen in this cluster. */
  onConfirmed(): void {
    const handshake = this.#handshake;
    if (this.#over || handshake === undefined) return;
    const { state } = this.#host;
    const session = resumes(handshake) ? state.session(handshake.sessionIdHigh, handshake.sessionIdLow) : undefined;
    if (resumes(handshake) && !(session && hasPassword(session, handshake.password))) this.#sayGone(handshake);
    else if (handshake.lastZxidSeen <= state.zxid) this.#makeClaim(handshake, session);
    else this.#refuse(`it has seen zxid ${handshake.lastZxidSeen}, but this cluster is at ${state.zxid}`);
  }

  onClaimApplied(outcome: ClaimOutcome): void {
    const handshake = this.#handshake;
    if (handshake === undefined) return;
    if (this.#reservation !== undefined) this.#host.budgets.heap.release(this.#reservation);
    if (outcome === "gone") return this.#sayGone(handshake);
    if (outcome === "outdated") return this.#refuse("another connection took its session first");
    this.#grant(handshake, outcome);
  }

  #grant(handshake: Handshake, session: Session, readOnly = false): void {
    this.#finish();
    const handshakeReply = encodeHandshakeReply(handshake, session, readOnly);
    const grant = { session, extensions: handshake, claimedAtMs: this.#claimedAtMs, handshakeReply };
    this.#socket.resume();
    this.#connection = this.#desk.connect(this.#socket, grant);
    this.#connection.onData(this.#input);
    this.#input = NOTHING;
  }

  resend(): void {
    if (this.#claim === undefined) return;
    const { runtime, outbox, settings, clusterVersion } = this.#host;
    this.#sentAtMs = runtime.monotonicMs();
    // At cluster version 1, an older release would store the empty password as it is.
    const derives = settings.zookeeperPasswords && this.#claim.resumes === undefined && clusterVersion >= 2;
    outbox.sendClaim(derives ? { ...this.#claim, password: Buffer.alloc(0) } : this.#claim);
  }

  tick(nowMs: number): void {
    if (nowMs - this.#acceptedAtMs > HANDSHAKE_TIMEOUT_MS) {
      this.#refuse(`it had no session after ${HANDSHAKE_TIMEOUT_MS} ms`);
    } else if (this.#handshake !== undefined && this.#waitedTooLong(nowMs)) this.close();
    else if (nowMs - this.#sentAtMs > RESEND_INTERVAL_MS) this.resend();
  }

  /** With no reply, a client keeps its session and tries another server. */
  close(): void {
    this.#finish();
    this.#socket.destroy();
  }

  #consider(handshake: Handshake): void {
    const { settings, state, confirmations, runtime } = this.#host;
    const mode = handshake.acceptsReadOnly ? this.#desk.readOnlyMode : undefined;
    if (mode === undefined && this.#waitedTooLong(runtime.monotonicMs())) return this.close();
    if (handshake.xid64 && !settings.allowXid64) return this.#refuse("it asks for 64-bit xids, but use_xid_64 is off");
    try {
      if (handshake.compression) loadLz4();
    } catch (error) {
      return this.#refuse(`it asks for compression, and lz4-napi cannot be loaded: ${(error as Error).message}`);
    }
    if (!resumes(handshake) && !this.#socket.isOwn && settings.matchesClientPassword?.(handshake.password) === false) {
      return this.#refuse("it does not know the client_password");
    }
    if (mode !== undefined) return this.#admitLocally(handshake, mode);
    if (!resumes(handshake) && handshake.lastZxidSeen <= state.zxid) return this.#makeClaim(handshake, undefined);
    confirmations.join(this);
    confirmations.hurry();
  }

  #admitLocally(handshake: Handshake, mode: ReadOnlyMode): void {
    this.#claimedAtMs = this.#host.runtime.monotonicMs();
    const outcome = mode.admit(handshake, this.#timeoutFor(handshake), this.#identities);
    if (outcome === "gone") this.#sayGone(handshake, true);
    else if ("refusal" in outcome) this.#refuse(outcome.refusal);
    else this.#grant(handshake, outcome, true);
  }

  get #identities(): readonly Identity[] {
    const { identities } = this.#socket;
    return this.#host.settings.authentication?.skipsAcls ? [...identities, SKIP_ACL_IDENTITY] : identities;
  }

  #timeoutFor({ timeoutMs }: Handshake): number {
    const { minSessionTimeoutMs, maxSessionTimeoutMs } = this.#host.settings;
    return Math.min(Math.max(timeoutMs, minSessionTimeoutMs), maxSessionTimeoutMs);
  }

  #makeClaim(handshake: Handshake, session: Session | undefined): void {
    const { runtime, budgets } = this.#host;
    if (session === undefined) {
      this.#reservation = budgets.heap.reserveSession(this.#socket.identities);
      if (this.#reservation === undefined)
        return this.#refuse("there is no memory for another session from its address");
    }
    this.#claimedAtMs = runtime.monotonicMs();
    this.#claim = {
      token: this.token,
      password: session?.password ?? runtime.randomBytes(PASSWORD_BYTES),
      timeoutMs: this.#timeoutFor(handshake),
      identities: this.#identities,
      resumes: session && { idHigh: session.idHigh, idLow: session.idLow, generation: session.generation },
    };
    this.resend();
  }

  #waitedTooLong(nowMs: number): boolean {
    return nowMs - this.#desk.unavailableSinceMs > ELECTION_PATIENCE_MS;
  }

  #sayGone(handshake: Handshake, readOnly = false): void {
    this.#finish();
    this.#socket.write(encodeHandshakeReply(handshake, undefined, readOnly));
    this.#socket.end();
  }

  #refuse(reason: string): void {
    this.#host.logger.warn(`Closing the connection from ${this.#socket.remote}: ${reason}`);
    this.close();
  }

  #finish(): void {
    this.#over = true;
    this.#host.confirmations.leave(this);
    this.#desk.onAdmissionOver(this);
  }
}
