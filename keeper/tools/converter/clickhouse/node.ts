import { type Acl, OPEN_ACL } from "../../../state/access/acl.js";

/** The `owner` of a container. */
export const CONTAINER = -(2n ** 63n);

/** All that ClickHouse Keeper holds of a node beside its path and value. */
export interface NodeStat {
  readonly czxid: number;
  readonly mzxid: number;
  readonly pzxid: number;
  readonly ctime: number;
  readonly mtime: number;
  readonly version: number;
  /** It also counts each change of a child's value, so the next sequence number does not follow from it. */
  readonly cversion: number;
  readonly aversion: number;
  /** As ClickHouse Keeper has counted them, which is what its digest covers. Old versions could miscount. */
  readonly numChildren: number;
  readonly nextSequence: number;
  /** The session of an ephemeral node, CONTAINER, or 0. */
  readonly owner: bigint;
  /** 0 for none. */
  readonly ttlMs: number;
  readonly acl: Acl;
}

export const EMPTY_STAT: NodeStat = {
  czxid: 0,
  mzxid: 0,
  pzxid: 0,
  ctime: 0,
  mtime: 0,
  version: 0,
  cversion: 0,
  aversion: 0,
  numChildren: 0,
  nextSequence: 0,
  owner: 0n,
  ttlMs: 0,
  acl: OPEN_ACL,
};

export function isEphemeral({ owner }: NodeStat): boolean {
  return owner !== 0n && owner !== CONTAINER;
}
