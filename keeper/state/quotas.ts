/**
 * ZooKeeper's quotas. The limits are nodes that clients write. The usage is not stored: it follows from the tree, and a read
 * of a stats node is answered with it. So counting changes no digest or snapshot, and is right however the tree came here.
 */
import { ErrorCode } from "../protocol/codes.js";
import {
  formatUsage,
  LIMITS_NAME,
  MAX_LIMITS_BYTES,
  NO_LIMIT,
  parseLimits,
  QUOTA_ROOT,
  type QuotaLimits,
  type QuotaUsage,
  STATS_NAME,
} from "../protocol/quota.js";
import type { LocalSettings, QuotaListing } from "./contract.js";
import { nextSlash } from "./paths.js";
import { Cost, type Outcome, type Steps } from "./slices.js";
import { Kind, NONE } from "./tree/layout.js";
import type { Tree } from "./tree/tree.js";

const ROOT_PATH = Buffer.from(QUOTA_ROOT);
const LIMITS = Buffer.from(LIMITS_NAME);
const STATS = Buffer.from(STATS_NAME);
const NOTHING: QuotaUsage = { count: 0, bytes: 0 };

export interface Quota {
  readonly path: Buffer;
  readonly limitsNode: number;
  /** The node at the path, or NONE. */
  readonly top: number;
}

export class Quotas {
  readonly #tree: Tree;
  readonly #local: LocalSettings;
  readonly #root: number;

  constructor(tree: Tree, local: LocalSettings) {
    this.#tree = tree;
    this.#local = local;
    this.#root = tree.findPath(ROOT_PATH);
  }

  /** While true there is no quota. */
  get isEmpty(): boolean {
    return this.#tree.nodes.firstChild(this.#root) === NONE;
  }

  /** The quota whose stats node this is, if it is one. */
  shownBy(node: number): Quota | undefined {
    const { nodes } = this.#tree;
    return this.isEmpty || !nodes.hasName(node, STATS, 0, STATS.length) ? undefined : this.#quotaOf(nodes.parent(node));
  }

  /** Passes on the text of the quota's stats node. */
  withStats(quota: Quota, use: (text: Buffer) => ErrorCode): Outcome {
    const usage = this.#knownUsage(quota);
    return usage === undefined ? this.#countStats(quota, use) : use(Buffer.from(formatUsage(usage)));
  }

  /**
   * Whether a write at the path may add this much to the usage, which includes the earlier parts of a multi. If that has yet to
   * be counted, it returns the steps of counting, after which the caller asks again. Only the server that answers the write
   * `reports` an excess, so that it is reported once.
   */
  admit(path: Buffer, added: QuotaUsage, reports: boolean): ErrorCode | Steps<unknown> {
    const quota = this.#nearest(path);
    if (quota === undefined) return ErrorCode.Ok;
    const usage = this.#knownUsage(quota);
    if (usage === undefined) return this.#count(quota);
    const limits = this.#limitsOf(quota);
    for (const measure of ["count", "bytes"] as const) {
      const { limit, isHard } = limitInForce(limits, measure);
      const total = usage[measure] + added[measure];
      if (added[measure] === 0 || limit === NO_LIMIT || total <= limit) continue;
      if (reports) this.#local.onQuotaExcess?.({ path: quota.path.toString(), measure, total, limit, isHard });
      if (isHard) return ErrorCode.QuotaExceeded;
    }
    return ErrorCode.Ok;
  }

  *list(): Steps<QuotaListing[]> {
    const { nodes, meter } = this.#tree;
    const listings: QuotaListing[] = [];
    for (let node = this.#root; node !== NONE; node = nodes.nextInSubtree(node, this.#root)) {
      if (meter.isSliceOver) yield;
      meter.add(Cost.Visit);
      const quota = this.#quotaOf(node);
      if (quota === undefined) continue;
      const limits = this.#limitsOf(quota);
      const { count, bytes } = this.#knownUsage(quota) ?? (yield* this.#count(quota));
      listings.push({
        path: quota.path.toString(),
        usage: { count, bytes },
        limit: { count: limitInForce(limits, "count").limit, bytes: limitInForce(limits, "bytes").limit },
      });
    }
    return listings;
  }

  /** The quota on this path, or else on its nearest ancestor that has one. As in ZooKeeper, `/` cannot have one. */
  #nearest(path: Buffer): Quota | undefined {
    let foundEnd = 0;
    let limitsNode = NONE;
    for (let mirror = this.#root, slash = 0; slash < path.length;) {
      const nameStart = slash + 1;
      slash = nextSlash(path, nameStart, path.length);
      mirror = this.#tree.child(mirror, path, nameStart, slash);
      if (mirror === NONE) break;
      this.#tree.meter.add(Cost.Visit);
      const limits = this.#limitsNodeIn(mirror);
      if (limits !== NONE) [foundEnd, limitsNode] = [slash, limits];
    }
    return limitsNode === NONE ? undefined : this.#quota(path.subarray(0, foundEnd), limitsNode);
  }

  /** A quota needs both of its nodes. */
  #limitsNodeIn(mirror: number): number {
    const limits = this.#tree.child(mirror, LIMITS, 0, LIMITS.length);
    return limits === NONE || this.#tree.child(mirror, STATS, 0, STATS.length) === NONE ? NONE : limits;
  }

  #quotaOf(mirror: number): Quota | undefined {
    const limitsNode = this.#limitsNodeIn(mirror);
    if (limitsNode === NONE) return undefined;
    const path = this.#tree.nodes.path(mirror);
    this.#tree.meter.addPath(path.length);
    const isBelowRoot = path.toString("latin1", 0, ROOT_PATH.length + 1) === `${QUOTA_ROOT}/`;
    return isBelowRoot ? this.#quota(path.subarray(ROOT_PATH.length), limitsNode) : undefined;
  }

  #quota(path: Buffer, limitsNode: number): Quota {
    const top = this.#tree.findPath(path);
    // What is below `/keeper` differs between servers.
    return { path, limitsNode, top: top !== NONE && this.#tree.nodes.kind(top) === Kind.Local ? NONE : top };
  }

  #limitsOf({ limitsNode }: Quota): QuotaLimits {
    const text = this.#tree.nodes.dataText(limitsNode, MAX_LIMITS_BYTES);
    this.#tree.meter.add(text.length >> 2);
    return parseLimits(text);
  }

  #knownUsage({ top }: Quota): QuotaUsage | undefined {
    return top === NONE ? NOTHING : this.#tree.sizes.get(top);
  }

  /** The first request that needs a subtree's usage counts it, and is a long one if the subtree is large. */
  #count({ top, limitsNode }: Quota): Steps<QuotaUsage> {
    return this.#tree.sizes.count(top, limitsNode);
  }

  *#countStats(quota: Quota, use: (text: Buffer) => ErrorCode): Steps {
    return use(Buffer.from(formatUsage(yield* this.#count(quota))));
  }
}

/** Where a hard limit is set, the soft one of that measure is not looked at. */
function limitInForce(limits: QuotaLimits, measure: keyof QuotaUsage): { limit: number; isHard: boolean } {
  const hard = measure === "count" ? limits.countHardLimit : limits.byteHardLimit;
  return hard === NO_LIMIT ? { limit: limits[measure], isHard: false } : { limit: hard, isHard: true };
}
