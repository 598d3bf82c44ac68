/** Work on whole subtrees with plain ZooKeeper requests, pipelined. */
import { ErrorCode } from "../protocol/codes.js";
import { hasCode, tolerate } from "./errors.js";
import type { Client } from "./index.js";
import { op } from "./operations.js";

const IN_FLIGHT = 500;
/** Half of ZooKeeper's limit on a request. */
const DELETION_BYTES = 512 * 1024;
const DELETION_OVERHEAD_BYTES = 17;

export interface Visited {
  readonly path: string;
  /** Sorted names. */
  readonly children: readonly string[];
}

interface WalkOptions {
  readonly maxDepth?: number;
  readonly signal?: AbortSignal;
  /** Given this, a node below the root that may not be listed counts as childless instead of failing the walk. */
  readonly onUnreadable?: (path: string) => void;
}

export function childPath(parent: string, name: string): string {
  return parent === "/" ? `/${name}` : `${parent}/${name}`;
}

/** Results keep the order of `items`. */
export async function* pipelined<Item, Result>(
  items: readonly Item[],
  request: (item: Item) => Promise<Result>,
): AsyncGenerator<Result> {
  for (let start = 0; start < items.length; start += IN_FLIGHT) {
    yield* await Promise.all(items.slice(start, start + IN_FLIGHT).map(request));
  }
}

/** Level by level, so parents come before their children. A node deleted meanwhile is left out. */
export async function* walk(client: Client, root: string, options: WalkOptions = {}): AsyncGenerator<Visited> {
  const visit = async (path: string): Promise<Visited | undefined> => {
    try {
      return { path, children: (await client.getChildren(path)).sort() };
    } catch (error) {
      if (path === root) throw error;
      if (hasCode(error, ErrorCode.NoNode)) return undefined;
      if (!hasCode(error, ErrorCode.NoAuth) || !options.onUnreadable) throw error;
      options.onUnreadable(path);
      return { path, children: [] };
    }
  };
  for (let level = [root], depth = 0; level.length > 0 && depth <= (options.maxDepth ?? Infinity); depth++) {
    const next: string[] = [];
    for await (const node of pipelined(level, visit)) {
      options.signal?.throwIfAborted();
      if (!node) continue;
      for (const name of node.children) next.push(childPath(node.path, name));
      yield node;
    }
    level = next;
  }
}

/** Deletes `parentsFirst` from the end, in as few transactions as fit in a request. */
export async function deleteAll(client: Client, parentsFirst: readonly string[]): Promise<void> {
  for (let end = parentsFirst.length; end > 0;) {
    const batch: string[] = [];
    for (let bytes = 0; end > 0 && bytes < DELETION_BYTES;) {
      batch.push(parentsFirst[--end]);
      bytes += Buffer.byteLength(parentsFirst[end]) + DELETION_OVERHEAD_BYTES;
    }
    if (!(await tolerate(client.multi(batch.map((path) => op.delete(path))), ErrorCode.NoNode))) {
      await Promise.all(batch.map((path) => tolerate(client.delete(path), ErrorCode.NoNode)));
    }
  }
}
