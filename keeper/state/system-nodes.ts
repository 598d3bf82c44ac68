import { FEATURE_FLAGS, type FeatureFlags } from "../protocol/codes.js";
import { OPEN_ACL, READ_ONLY_ACL } from "./access/acl.js";
import { NO_BYTES } from "./bytes.js";
import type { LocalSettings } from "./contract.js";
import { keeperConfig, zooKeeperConfig } from "./member-syntax.js";
import type { Store } from "./store.js";
import { Kind, NodeDraft, NONE, ROOT } from "./tree/layout.js";

/** The aversion of `/zookeeper/config` until its ACL is first set, and the version that it always has. */
const UNSET = -1;

function flagBytes(flags: FeatureFlags): Buffer {
  const bytes = Buffer.alloc(Math.ceil(FEATURE_FLAGS.length / 8));
  FEATURE_FLAGS.forEach((flag, bit) => {
    if (flags[flag]) bytes[bit >> 3] |= 0x80 >> (bit & 7);
  });
  return bytes;
}

/** The nodes that clients cannot delete: ZooKeeper's, which are replicated, and Keeper's, which are this server's. */
export class SystemNodes {
  readonly config: number;
  readonly #store: Store;
  readonly #zookeeper: number;
  readonly #quota: number;
  readonly #keeperConfig: number;

  /** Adds those that the tree lacks. */
  constructor(store: Store, local: LocalSettings) {
    this.#store = store;
    if (store.tree.count === 0) store.tree.insert(NONE, new NodeDraft());
    this.#zookeeper = this.#ensure(ROOT, "zookeeper", NO_BYTES, new NodeDraft());
    const draft = new NodeDraft();
    draft.acl = READ_ONLY_ACL;
    draft.aversion = UNSET;
    this.config = this.#ensure(this.#zookeeper, "config", NO_BYTES, draft);
    this.#quota = this.#ensure(this.#zookeeper, "quota", NO_BYTES, new NodeDraft());

    draft.acl = OPEN_ACL;
    draft.aversion = 0;
    draft.kind = Kind.Local;
    const keeper = this.#ensure(ROOT, "keeper", NO_BYTES, draft);
    this.#ensure(keeper, "api_version", Buffer.from(local.featureFlags.multi_read ? "2" : "0"), draft);
    this.#ensure(keeper, "feature_flags", flagBytes(local.featureFlags), draft);
    if (local.availabilityZone) this.#ensure(keeper, "availability_zone", Buffer.from(local.availabilityZone), draft);
    draft.mzxid = store.membership.version;
    this.#keeperConfig = this.#ensure(keeper, "config", keeperConfig(store.membership.members), draft);
  }

  isPermanent(node: number): boolean {
    return node === ROOT || node === this.#zookeeper || node === this.#quota || node === this.config;
  }

  /** Whether an operator has said who may reconfigure. Until then anyone may, as in ClickHouse Keeper. */
  get configHasOwnAcl(): boolean {
    return this.#store.tree.nodes.aversion(this.config) !== UNSET;
  }

  /** Writes the membership into both config nodes. The caller commits. */
  publishMembers(timeMs: number): void {
    const { tree, membership } = this.#store;
    const forZooKeeper = zooKeeperConfig(membership.members, membership.version);
    const forKeeper = keeperConfig(membership.members);
    tree.setData(this.config, forZooKeeper, 0, forZooKeeper.length, UNSET, membership.version, timeMs);
    tree.setData(this.#keeperConfig, forKeeper, 0, forKeeper.length, 0, membership.version, 0);
  }

  #ensure(parent: number, name: string, data: Buffer, draft: NodeDraft): number {
    const nameBytes = Buffer.from(name);
    const existing = this.#store.tree.child(parent, nameBytes, 0, nameBytes.length);
    if (existing !== NONE) return existing;
    draft.setName(nameBytes, 0, nameBytes.length);
    draft.setData(data, 0, data.length);
    return this.#store.tree.insert(parent, draft);
  }
}
