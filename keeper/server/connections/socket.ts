import type { Identity } from "../../state/contract.js";

/** A client's socket, as much of it as serving needs. The simulator supplies its own. */
export interface ClientSocket {
  /** `host:port` of the client. */
  readonly remote: string;
  /** What the connection itself proves: the client's address, and its certificate if it has one. */
  readonly identities: readonly Identity[];
  /** Made by this server for an operator's command, so it is not asked for the `client_password`. */
  readonly isOwn?: boolean;
  /** Whether it is over TLS. */
  readonly secure?: boolean;
  /** Written, but not yet taken by the operating system. */
  readonly unsentBytes: number;
  write(bytes: Buffer): void;
  pause(): void;
  resume(): void;
  /** Closes after what was written has gone out. */
  end(): void;
  destroy(): void;
}

/** Whoever owns the socket calls these, never from within one of the socket's own methods. */
export interface SocketEvents {
  onData(chunk: Buffer): void;
  /** `unsentBytes` is back to 0 after having been large. */
  onDrain(): void;
  /** A part of a large write has gone out. */
  onProgress(): void;
  onClose(): void;
}
