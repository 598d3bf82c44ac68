/// <reference lib="esnext.disposable" preserve="true" />

/** Elements by name. A list repeats its element, and `undefined` leaves an element out. */
export interface ConfigTree {
  readonly [name: string]: ConfigValue | readonly ConfigValue[];
}
export type ConfigValue = string | number | boolean | undefined | ConfigTree;

export interface ClusterOptions {
  /** How many servers to start, from 1 to 9. The default is 3. */
  readonly servers?: number;
  /** Entries of `<coordination_settings>`, such as `{ quorum_reads: true }`. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
  /** Laid over each server's config file, from its root element. A function is given the server's id. */
  readonly config?: ConfigTree | ((id: number) => ConfigTree);
  /** The nodes that the cluster starts with, by path. Missing ancestors are added. */
  readonly data?: Readonly<Record<string, string | Uint8Array>>;
}

export interface Cluster extends AsyncDisposable {
  /** `host:port,host:port,…`, as ZooKeeper clients take it. */
  readonly connectString: string;
  readonly servers: readonly Server[];
  /** Waits until a server leads a majority that is neither paused nor isolated, and returns it. */
  leader(): Promise<Server>;
  /** Ends every isolation. Resolves as `Server.restart` does. */
  heal(): Promise<void>;
  /**
   * Ends the session as its timeout would, and resolves when its ephemeral nodes are gone. The id is a number, or text
   * in decimal or after `0x`. Rejects if there is no such session.
   */
  expireSession(sessionId: bigint | string): Promise<void>;
  /** Ends every server and deletes the data. Calling it again does nothing. */
  close(): Promise<void>;
}

export interface Server {
  /** Counts from 1. */
  readonly id: number;
  /** `host:port` for clients. It stays the same across restarts. */
  readonly address: string;
  /** `host:port` of `/ready` and `/dashboard`. */
  readonly httpAddress: string;
  /** All that the server has logged, over all its starts. Empty once the cluster is closed. */
  log(): string;
  /** Shuts the server down cleanly. Its data stays. */
  stop(): Promise<void>;
  /** Ends the server as a crash would. Its data stays. */
  kill(): Promise<void>;
  /**
   * Starts the server on its old data, stopping it first if it runs. Resolves when all running servers serve or, if
   * they are too few for a quorum, when this one listens.
   */
  restart(): Promise<void>;
  /** Freezes the process, as a long garbage collection or a stalled machine would. Its sockets stay open. */
  pause(): Promise<void>;
  /** Lets a paused server go on. Resolves as `restart` does. */
  resume(): Promise<void>;
  /** Silences its links to the other servers until `Cluster.heal`. Clients still reach it. */
  isolate(): Promise<void>;
}
