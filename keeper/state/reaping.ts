/** Empty containers and expired TTL nodes. The leader finds them, and every server removes those that are still due. */
import { ErrorCode } from "../protocol/codes.js";
import type { Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import type { Steps } from "./slices.js";
import type { Store } from "./store.js";
import { dueMs } from "./tree/due-queue.js";
import { NONE } from "./tree/layout.js";
import type { Tree } from "./tree/tree.js";

const MAX_REAP_BYTES = 256 * 1024;

/** The body for `reap`, if any node is due. */
export function findReapable(tree: Tree, nowMs: number, limit: number): Buffer | undefined {
  const paths: Buffer[] = [];
  let bytes = 0;
  for (const node of tree.dueQueue.due(nowMs)) {
    if (paths.length >= limit || bytes >= MAX_REAP_BYTES) break;
    const path = tree.nodes.path(node);
    paths.push(path);
    bytes += path.length;
  }
  return paths.length === 0 ? undefined : new Writer().vector(paths, (writer, path) => writer.buffer(path)).take();
}

/** Takes a zxid only if it removes a node. */
export function* reap(store: Store, body: Reader, timeMs: number): Steps {
  const { tree } = store;
  const zxid = store.zxid + 1;
  for (let left = body.int(); left > 0; left--) {
    if (tree.meter.isSliceOver) yield;
    const path = body.raw(body.int());
    tree.meter.addRequest(path.length);
    const node = tree.findPath(path);
    if (node === NONE || dueMs(tree.nodes, node) > timeMs) continue;
    tree.remove(node, zxid);
    store.zxid = zxid;
  }
  return ErrorCode.Ok;
}
