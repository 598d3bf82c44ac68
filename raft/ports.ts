/** Time, randomness, disk and network as Raft sees them. Production and the simulator each supply their own. */
import type { Entry, ServerId, StateCapture } from "./types.js";

export interface Timer {
  cancel(): void;
}

export interface Runtime {
  monotonicMs(): number;
  wallMs(): number;
  after(delayMs: number, action: () => void): Timer;
  /** Runs `action` once the input that is ready now has been handled, as `setImmediate` does. */
  endOfTurn(action: () => void): void;
  /** In [0, 1). */
  random(): number;
  /** Unguessable in production. */
  randomBytes(count: number): Buffer;
}

export interface Logger {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

export interface RaftMetrics {
  onSync(durationMs: number): void;
  /** From the leader's append to its commit. */
  onCommit(durationMs: number): void;
  /** From losing a leader to knowing the next. */
  onElection(durationMs: number): void;
  onSnapshot(durationMs: number): void;
  onSnapshotFailure?(): void;
}

/** Applied as a whole or not at all, in the order of its fields. */
export interface LogWrite {
  /** Term, vote and whatever else Raft must remember, in its own encoding. */
  readonly hardState?: Buffer;
  /** Drops every entry; the next one may have any index. */
  readonly clear?: boolean;
  /** Drops this entry and all after it. */
  readonly truncateFrom?: number;
  readonly entries: readonly Entry[];
}

export interface StoredLog {
  readonly hardState: Buffer | undefined;
  /**
   * Set, naming the file, when something that may have been acknowledged is missing or unreadable, so that the hard
   * state may be out of date and the entries cut short. A torn tail is no damage.
   */
  readonly damage: string | undefined;
  /** The server that last claimed it, if any has. */
  readonly owner?: ServerId;
}

export interface LogStore {
  /** Where it is kept, for messages to the operator. */
  readonly location?: string;
  /** Calls `visit` for each entry of the sound, contiguous run that the log starts with. */
  open(visit: (entry: Entry) => void): Promise<StoredLog>;
  /**
   * Sets the damaged files aside and starts an empty log holding `hardState`. Until this has succeeded, each `open`
   * reports the damage again.
   */
  discard(hardState: Buffer): Promise<void>;
  /**
   * Keeps a durable copy of the log as it is now, sound or damaged, for the operator. No write may be out meanwhile. The
   * copy appears whole or not at all, and is never changed or deleted: if there is one of this name, nothing happens. A
   * name is made of letters, digits and dashes.
   */
  keepCopy(name: string): Promise<void>;
  /** Durably names the server whose log this is, in a way that a copy takes along and that older releases ignore. */
  claim(owner: ServerId): Promise<void>;
  /** One write at a time. `done` runs once it is synced; after an error, no further write is accepted. */
  write(write: LogWrite, done: (error?: Error) => void): void;
  /** Synced entries from `first` to at most `last`: one at least, then as many as fit `maxBytes`. Rejects on damage. */
  read(first: number, last: number, maxBytes: number): Promise<Entry[]>;
  /** Drops entries up to and including `index` and frees their space. May overlap a write, but not another trim. */
  trim(index: number): Promise<void>;
  close(): Promise<void>;
}

export interface SnapshotFile {
  readonly index: number;
  readonly path: string;
  readonly bytes: number;
}

export interface OutgoingSnapshot {
  /** Raw bytes of the file, which stays readable even if it is removed meanwhile. */
  read(offset: number, maxBytes: number): Promise<Buffer>;
  close(): Promise<void>;
}

export interface IncomingSnapshot {
  append(bytes: Buffer): Promise<void>;
  /** Checks the whole file, then makes it durable under its name, replacing any of the same index. */
  finish(): Promise<SnapshotFile>;
  abort(): Promise<void>;
}

/** A snapshot is a header in Raft's encoding followed by the application's chunks. */
export interface SnapshotStore {
  /** Where it is kept, for messages to the operator. */
  readonly location?: string;
  /** Highest index first. */
  list(): Promise<SnapshotFile[]>;
  /** Resolves once the file is durable. Other work runs between chunks. The caller releases the capture. */
  write(index: number, header: Buffer, capture: Pick<StateCapture, "next">): Promise<SnapshotFile>;
  readHeader(file: SnapshotFile): Promise<Buffer>;
  /** Passes on checked chunks and resolves only if the file was whole. Rejects, naming the file, on damage. */
  load(file: SnapshotFile, push: (chunk: Buffer) => void): Promise<void>;
  send(file: SnapshotFile): Promise<OutgoingSnapshot>;
  receive(index: number): Promise<IncomingSnapshot>;
  remove(file: SnapshotFile): Promise<void>;
  /** Takes a damaged file out of the list and keeps it for the operator. */
  setAside(file: SnapshotFile): Promise<void>;
  /** Keeps a copy of every listed snapshot, on the terms of `LogStore.keepCopy`. */
  keepCopy(name: string): Promise<void>;
}

export interface PeerAddress {
  readonly host: string;
  readonly port: number;
}

/** Entries and snapshots travel on `bulk`, so that heartbeats and votes never queue behind them. */
export type Lane = "control" | "bulk";

export interface TransportEvents {
  /** `replyAddress` is where the sender says it listens, for answering a server that is in no list yet. */
  onMessage(from: ServerId, message: Buffer, replyAddress: PeerAddress | undefined): void;
  /** Messages to this peer now flow. Any that were sent before, on either lane, may have been lost. */
  onConnected(peer: ServerId): void;
  /** The stream to this peer broke, or an attempt to open one failed and the peer has opened none either. */
  onDisconnected(peer: ServerId): void;
}

/**
 * On one lane, the messages that `send` accepted arrive in order, however long that takes, unless the stream breaks or
 * is replaced. Whenever messages to a peer may have been lost on either lane, `onConnected` for that peer follows once
 * messages flow again. So a sender never needs a timer to send a message again.
 *
 * There is no order between the lanes, and a message from before an `onConnected` may still arrive after later ones.
 * Only progress rests on all this: Raft stays safe if messages are lost, repeated or reordered.
 */
export interface Transport {
  start(events: TransportEvents): Promise<void>;
  /** Keeps streams open to exactly these servers. `own` is this server's address as others should dial it. */
  setPeers(peers: ReadonlyMap<ServerId, PeerAddress>, own: PeerAddress | undefined): void;
  /**
   * Returns false, dropping the message, if there is no stream or its bounded queue is full. With `dialledOnly` it goes
   * only to the process at the address from `setPeers`, never to another that has called in the peer's name.
   */
  send(to: ServerId, lane: Lane, message: Buffer, dialledOnly?: boolean): boolean;
  close(): Promise<void>;
}
