/** All that `znode-keeper/client` promises, with `connect` and `KeeperError`. docs/client.md describes it. */
import type { ConnectionOptions } from "node:tls";
import type { Stat } from "../../protocol/stat.js";

export type { Stat };

export interface Cancellable {
  /** Rejects the call with the signal's reason. A write that was sent may still apply. */
  readonly signal?: AbortSignal;
}

export interface Login {
  readonly username: string;
  readonly password: string;
}

export interface ConnectOptions extends Cancellable {
  /** To ask the server for. The default is 30,000. */
  readonly sessionTimeoutMs?: number;
  /** How long `connect` keeps trying. The default is 10,000. */
  readonly connectTimeoutMs?: number;
  /** For `digest` ACLs. */
  readonly digest?: Login;
  /** For SASL DIGEST-MD5. */
  readonly sasl?: Login;
  /** The server's `client_password`. */
  readonly password?: string;
  readonly tls?: boolean | ConnectionOptions;
}

/**
 * - `reconnecting`: there is no connection, but the session cannot have expired yet. Requests wait.
 * - `in-doubt`: it may have expired, and only a server can tell. Requests fail.
 * - `expired` and `closed` are final.
 */
export type SessionState = "connected" | "reconnecting" | "in-doubt" | "expired" | "closed";

export type Data = Uint8Array | string;

export interface AclEntry {
  readonly scheme: string;
  readonly id: string;
  /** Letters from `cdrwa`: create, delete, read, write, admin. */
  readonly permissions: string;
}

export interface Znode {
  readonly data: Buffer;
  readonly stat: Stat;
}

export interface CreateOptions {
  readonly ephemeral?: boolean;
  readonly sequential?: boolean;
  readonly container?: boolean;
  readonly ttlMs?: number;
  /** The default is open to all. */
  readonly acl?: readonly AclEntry[];
  /** Succeeds if the node exists. An extension of ClickHouse Keeper. */
  readonly ifMissing?: boolean;
}

export interface Versioned {
  /** Fails with `BadVersion` if the node has another. */
  readonly version?: number;
}

/** `ifExists` and `recursive` are extensions of ClickHouse Keeper. */
export interface DeleteOptions extends Versioned {
  readonly ifExists?: boolean;
  readonly recursive?: boolean;
}

/** `missing` and `stat` are extensions of ClickHouse Keeper. */
export interface CheckOptions extends Versioned {
  readonly missing?: boolean;
  readonly stat?: Partial<Stat>;
}

export type Step =
  | ({ readonly op: "create"; readonly path: string; readonly data?: Data } & CreateOptions)
  | ({ readonly op: "set"; readonly path: string; readonly data: Data } & Versioned)
  | ({ readonly op: "delete"; readonly path: string } & DeleteOptions)
  | ({ readonly op: "check"; readonly path: string } & CheckOptions);

export interface StepResult {
  /** With its suffix, after a sequential create. */
  readonly path: string;
  /** After a set. */
  readonly stat?: Stat;
}

/** A list of members in the syntax of `reconfig`, separated by commas. */
export interface Reconfiguration {
  readonly joining?: string;
  readonly leaving?: string;
  readonly members?: string;
  readonly version?: number;
}

export interface WatchEvent {
  /** After `reconnected`, read again: the server does not tell what changed while there was no connection. */
  readonly type: "created" | "changed" | "deleted" | "children" | "reconnected";
  readonly path: string;
}

/** It collects from the moment that it is returned, until a loop over it ends, `return` is called or the client closes. */
export interface Subscription<Item> extends AsyncIterableIterator<Item>, AsyncDisposable {
  return(): Promise<IteratorResult<Item>>;
}

export interface Lock extends AsyncDisposable {
  /** Higher for each later holder. Pass it to whatever the lock guards, which should refuse a lower one. */
  readonly token: number;
  /** Aborts when the lock may be lost, and when it is released. */
  readonly signal: AbortSignal;
  /** Call it also after `signal` has aborted, since the session may have survived. Only a refusal makes it reject. */
  release(): Promise<void>;
}

export interface Election {
  /** Resolves when this client leads. Release the result to resign. */
  campaign(data: Data, options?: Cancellable): Promise<Lock>;
  /** The data of the present leader, and then that of each new one. `undefined` while there is none. */
  leaders(options?: Cancellable): AsyncIterableIterator<Buffer | undefined>;
}

export interface CacheEvent {
  readonly type: "created" | "changed" | "deleted";
  readonly path: string;
  /** For `deleted`, the last that was known. */
  readonly node: Znode;
}

export interface Cache extends AsyncDisposable {
  /** False from the loss of a connection until the subtree has been read again, and for good once it has ended. */
  readonly current: boolean;
  /** The fields of `stat` that concern children are as of the node's own last change. */
  get(path: string): Znode | undefined;
  children(path: string): string[];
  changes(options?: Cancellable): Subscription<CacheEvent>;
  close(): void;
}

export interface Client extends AsyncDisposable {
  readonly sessionId: bigint;
  /** As the server granted it. */
  readonly sessionTimeoutMs: number;
  readonly state: SessionState;
  /** Each later state, up to the final one. */
  states(options?: Cancellable): Subscription<SessionState>;
  /** Ends the session, and so its ephemeral nodes and locks. It never rejects. */
  close(): Promise<void>;

  /** Resolves to the node's path. `parents` creates missing ancestors, with the same ACL. */
  create(path: string, data?: Data, options?: CreateOptions & Cancellable & { parents?: boolean }): Promise<string>;
  set(path: string, data: Data, options?: Versioned & Cancellable): Promise<Stat>;
  delete(path: string, options?: DeleteOptions & Cancellable): Promise<void>;
  /** Applies all steps or none. */
  transaction(steps: readonly Step[], options?: Cancellable): Promise<StepResult[]>;

  get(path: string, options?: Cancellable): Promise<Znode>;
  /** Reads all at one moment. A missing node is `undefined`. */
  getMany(paths: readonly string[], options?: Cancellable): Promise<(Znode | undefined)[]>;
  exists(path: string, options?: Cancellable): Promise<Stat | undefined>;
  /** Names, in no order. `only` is an extension of ClickHouse Keeper. */
  children(path: string, options?: Cancellable & { only?: "persistent" | "ephemeral" }): Promise<string[]>;
  /** The children by name, with their data. An extension of ClickHouse Keeper. */
  getChildNodes(path: string, options?: Cancellable): Promise<Map<string, Znode>>;
  /** Paths. An extension of ClickHouse Keeper. */
  descendants(path: string, options?: Cancellable & { limit?: number }): Promise<string[]>;
  countDescendants(path: string, options?: Cancellable): Promise<number>;
  /** The paths of this session's ephemeral nodes. */
  ephemerals(options?: Cancellable): Promise<string[]>;
  /** Later reads see all that any client had written before this call. */
  sync(options?: Cancellable): Promise<void>;

  getAcl(path: string, options?: Cancellable): Promise<{ acl: AclEntry[]; stat: Stat }>;
  setAcl(path: string, acl: readonly AclEntry[], options?: Versioned & Cancellable): Promise<Stat>;
  whoAmI(options?: Cancellable): Promise<{ scheme: string; user: string }[]>;
  /** Resolves to the new list of members. */
  reconfig(change: Reconfiguration, options?: Cancellable): Promise<Znode>;

  /** Resolves once the server watches the path, which need not exist. */
  watch(path: string, options?: Cancellable & { recursive?: boolean }): Promise<Subscription<WatchEvent>>;
  /** Waits for its turn. The signal cancels only the wait. */
  lock(path: string, options?: Cancellable & { acl?: readonly AclEntry[] }): Promise<Lock>;
  election(path: string, options?: { acl?: readonly AclEntry[] }): Election;
  /** Resolves once the subtree has been read. The signal cancels only that wait. */
  cache(path: string, options?: Cancellable): Promise<Cache>;
}
