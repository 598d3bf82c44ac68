export interface ClusterOptions {
  /** How many servers to start, from 1 to 9. The default is 3. */
  readonly servers?: number;
  /** Entries of `<coordination_settings>`, such as `{ quorum_reads: true }`. */
  readonly settings?: Readonly<Record<string, string | number | boolean>>;
}

export interface Cluster {
  /** `host:port,host:port,…`, as ZooKeeper clients take it. */
  readonly connectString: string;
  readonly servers: readonly Server[];
  /** Waits until a server leads, and returns it. */
  leader(): Promise<Server>;
  /** Ends every server and deletes the data. Calling it again does nothing. */
  close(): Promise<void>;
}

export interface Server {
  /** Counts from 1. */
  readonly id: number;
  /** `host:port` for clients. It stays the same across restarts. */
  readonly address: string;
  /** Shuts the server down cleanly. Its data stays. */
  stop(): Promise<void>;
  /** Ends the server as a crash would. Its data stays. */
  kill(): Promise<void>;
  /**
   * Starts the server on its old data, stopping it first if it runs. Resolves when all running servers serve or, if
   * they are too few for a quorum, when this one listens.
   */
  restart(): Promise<void>;
}
