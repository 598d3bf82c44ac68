import { randomBytes } from "node:crypto";
import { OFFLINE_SETTINGS } from "../backup/seed.js";
import { zookeeperPassword } from "../../protocol/session-password.js";
import { OPEN_ACL } from "../../state/access/acl.js";
import type { State, StateImport } from "../../state/contract.js";
import { importState } from "../../state/index.js";
import { Findings } from "../findings.js";
import type { Reporter } from "./history.js";
import { TreeDigest } from "./zookeeper/digest.js";
import { lifetimeOf, type ZooKeeperNode } from "./zookeeper/node.js";

export const KNOWN_SCHEMES = new Set(["world", "digest", "ip", "x509", "sasl"]);

/** Turns ZooKeeper's nodes into Keeper's, and keeps count of what will not work as it did. */
export class TreeImport {
  readonly digest = new TreeDigest();
  readonly #import: StateImport = importState(OFFLINE_SETTINGS, randomBytes(4).readInt32BE());
  readonly #sessions: ReadonlyMap<bigint, number>;
  readonly #reporter: Reporter;
  readonly #oddities = new Findings();
  #count = 0;

  /** What ZooKeeper has before its first transaction. */
  static emptyTree(): ZooKeeperNode[] {
    const stat = { czxid: 0, mzxid: 0, pzxid: 0, ctime: 0, mtime: 0, version: 0, cversion: 0, aversion: 0, owner: 0n };
    const paths = ["", "/zookeeper", "/zookeeper/quota"];
    return paths.map((path) => ({ path, data: Buffer.alloc(0), acl: OPEN_ACL.entries, ...stat }));
  }

  constructor(sessions: ReadonlyMap<bigint, number>, reporter: Reporter) {
    this.#sessions = sessions;
    this.#reporter = reporter;
    for (const [id, timeoutMs] of sessions) this.#import.addSession(id, zookeeperPassword(id), timeoutMs);
  }

  add(node: ZooKeeperNode): void {
    const { data, acl, czxid, mzxid, pzxid, ctime, mtime, version, aversion } = node;
    const path = node.path || "/";
    const lifetime = lifetimeOf(node.owner);
    this.digest.add(node);
    if (acl === undefined) throw new Error(`the ACL of ${JSON.stringify(path)} is not in the snapshot's table`);
    if (lifetime.kind === "ephemeral" && !this.#sessions.has(lifetime.sessionId)) {
      return this.#oddities.add("Ephemeral nodes whose session has ended are left out", path);
    }
    for (const { scheme } of acl) {
      if (scheme === "sasl")
        this.#oddities.add('ACL entries of the scheme "sasl" need a server with SASL switched on', path);
      if (!KNOWN_SCHEMES.has(scheme))
        this.#oddities.add(`ACL entries of the scheme ${JSON.stringify(scheme)} admit nobody here`, path);
    }
    if (path.startsWith("/zookeeper/quota/") && path.endsWith("/zookeeper_limits")) {
      this.#oddities.add("Quotas are counted, but enforced only with enforceQuota or enforce_quota", path);
    }
    // ZooKeeper's counter turns negative at 2^31. Here it goes on rising.
    const childrenCreated = node.cversion >>> 0;
    this.#import.addNode({
      path,
      data,
      acl,
      czxid,
      mzxid,
      pzxid,
      ctime,
      mtime,
      version,
      aversion,
      childrenCreated,
      lifetime,
    });
    this.#count++;
    this.#reporter.progress(() => `building the tree, ${this.#count} znodes`);
  }

  warnings(): string[] {
    return this.#oddities.lines();
  }

  finish(zxid: number): State {
    return this.#import.finish(zxid);
  }
}
