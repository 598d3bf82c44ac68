/** What `keeper status`, `keeper top` and the dashboard are told of the whole cluster. docs/status.md lists the fields. */

export type MemberHealth =
  | "ok"
  /** It serves, but is far behind or does not count towards quorums. */
  | "lagging"
  /** It answers, but serves no client. */
  | "not serving"
  /** It serves and keeps up, but has a problem that will grow. */
  | "degraded"
  | "unreachable"
  /** It is connected, but runs a release that cannot say how it is, and no leader says so for it. */
  | "unknown";

/** What is null is not known now. Only the addresses and the release are remembered from earlier answers. */
export interface MemberStatus {
  readonly id: number;
  readonly voter: boolean;
  /** Whether it is the server that was asked. */
  readonly isSelf: boolean;
  readonly role: "leader" | "follower" | "observer" | "candidate" | null;
  readonly health: MemberHealth;
  /** Why the health is not "ok", as phrases that follow the words "Server 2". */
  readonly problems: readonly string[];
  /** Committed entries that it has yet to store or apply. */
  readonly lagEntries: number | null;
  readonly release: string | null;
  readonly connections: number | null;
  readonly raftAddress: string;
  readonly clientAddress: string | null;
  readonly secureClientAddress: string | null;
  /** Where `http_control` listens, without and with TLS. */
  readonly httpAddress: string | null;
  readonly httpsAddress: string | null;
}

export interface ClusterStatus {
  /** The server whose view this is. */
  readonly serverId: number;
  /** Whether there is a quorum and every member is "ok". */
  readonly healthy: boolean;
  readonly hasQuorum: boolean;
  /** Such as "Healthy: 3 of 3" or "No quorum: 1 of 3". It counts voters. */
  readonly summary: string;
  readonly leaderId: number | null;
  readonly term: number;
  readonly clusterVersion: number;
  readonly voters: number;
  /** With a quorum, the voters that count towards it. Without one, those that can be reached. */
  readonly votersUp: number;
  /** How many more voters may be stopped without losing the quorum. */
  readonly mayStop: number;
  readonly members: readonly MemberStatus[];
}

/** Per second. Bytes are those of requests and replies. */
export interface Rates {
  readonly writes: number;
  readonly reads: number;
  readonly bytes: number;
}

export interface SessionRates extends Rates {
  /** As `0x1f`. */
  readonly id: string;
  /** The client's `ip:port`. */
  readonly address: string;
  readonly serverId: number;
}

/** The requests at and below a path. */
export interface SubtreeRates extends Rates {
  readonly path: string;
}

export interface Top {
  /** The longest time that any server's rates are averaged over. */
  readonly windowMs: number;
  /** The members that did not answer, and so are not counted. */
  readonly missing: readonly number[];
  readonly total: Rates;
  readonly sessions: readonly SessionRates[];
  readonly subtrees: readonly SubtreeRates[];
}

export interface TopQuery {
  /** What the rows are ranked by. The default is reads and writes together. */
  readonly by?: keyof Rates | "requests";
  /** Rows of each kind. */
  readonly limit?: number;
  /** The most names in a path. */
  readonly depth?: number;
}

/** Neither method rejects for an outage, and each takes about a second at most, or two for the first `top`. */
export interface ClusterView {
  status(): Promise<ClusterStatus>;
  /** Shows only the paths that a client with no identity may read. */
  top(query?: TopQuery): Promise<Top>;
}
