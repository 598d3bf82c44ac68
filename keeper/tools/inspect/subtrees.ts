import type { StoredNode } from "../../state/contract.js";

export interface Subtree {
  readonly path: string;
  znodes: number;
  dataBytes: number;
}

export interface LargestSubtrees {
  readonly byZnodes: readonly Subtree[];
  readonly byDataBytes: readonly Subtree[];
}

export interface SubtreeLimits {
  /** How far below the root a subtree may start. */
  readonly depth: number;
  readonly top: number;
}

/** `nodes` must come depth first. The memory used depends on `limits`, not on the size of the tree. */
export function largestSubtrees(
  nodes: Iterable<Pick<StoredNode, "path" | "data">>,
  { depth, top }: SubtreeLimits,
): LargestSubtrees {
  const byZnodes: Subtree[] = [];
  const byDataBytes: Subtree[] = [];
  const ancestors: Subtree[] = [];
  const leaveDownTo = (level: number): void => {
    for (const subtree of ancestors.splice(level)) {
      rank(byZnodes, subtree, "znodes", top);
      rank(byDataBytes, subtree, "dataBytes", top);
    }
  };
  for (const { path, data } of nodes) {
    if (path === "/") continue;
    const level = path.split("/", depth + 2).length - 1;
    if (level <= depth) {
      leaveDownTo(level - 1);
      ancestors.push({ path, znodes: 0, dataBytes: 0 });
    }
    for (const subtree of ancestors) {
      subtree.znodes++;
      subtree.dataBytes += data?.length ?? 0;
    }
  }
  leaveDownTo(0);
  return { byZnodes, byDataBytes };
}

/** Ties go by path, so that two servers with the same tree print the same list. */
function rank(ranking: Subtree[], subtree: Subtree, measure: "znodes" | "dataBytes", top: number): void {
  const isAhead = (other: Subtree): boolean =>
    other[measure] === subtree[measure] ? other.path < subtree.path : other[measure] > subtree[measure];
  ranking.splice(ranking.findLastIndex(isAhead) + 1, 0, subtree);
  if (ranking.length > top) ranking.pop();
}
