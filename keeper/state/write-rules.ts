/**
 * Settings that change what a write does. Servers may be configured differently and must still get one result, so the
 * server that takes a write from its client decides, and the rules travel with the write in the log.
 *
 * A write without rules does what it did at cluster version 1, where the log cannot hold any. A bit never changes its meaning.
 */
export const WriteRule = {
  /** A create or setData fails if it would pass a hard quota. */
  EnforceQuota: 1,
  /** An ACL may have `sasl` entries, and `auth` stands for the caller's `sasl` identity too. */
  SaslScheme: 2,
  /** Paths follow ClickHouse Keeper's rules. It is set for each connection in that dialect. */
  KeeperPaths: 4,
  /** A removal needs the right to delete on the node itself, too. */
  CheckNodeAclOnRemove: 8,
  /** Whatever list a create or setACL names, the open one is stored. */
  IgnoreNewAcls: 16,
  /** A reconfig needs write permission on `/zookeeper/config`, even while nobody has set its ACL. */
  GuardReconfig: 128,
} as const;

/** A mask of `WriteRule` bits. */
export type WriteRules = number;

export const KNOWN_WRITE_RULES = Object.values<number>(WriteRule).reduce((all, rule) => all | rule, 0);
