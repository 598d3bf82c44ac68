/** Reads nodes and makes new ones like them, for the commands that copy, move, export and import. */
import { randomUUID } from "node:crypto";
import { isClickHouseKeeper, readFeatures } from "../../client/features.js";
import { type Acl, type Client, hasCode, OPEN_ACL, op, type Operation, RequestError } from "../../client/index.js";
import { extendedPart } from "../../client/operations.js";
import { childPath, pipelined, walk } from "../../client/subtree.js";
import { ErrorCode } from "../../protocol/codes.js";
import { Writer } from "../../protocol/writer.js";
import type { Context } from "./command.js";

export const MAX_COPIED_NODES = 100_000;
/** The children that one command creates and deletes again, to move counters where nothing else can. */
const MAX_PADDING = 1_000_000;
/** Half of ZooKeeper's limit on a request. */
const BATCH_BYTES = 512 * 1024;
const PART_HEADER_BYTES = 9;

export interface NodeCopy {
  readonly path: string;
  readonly data: Buffer | null;
  readonly acl: readonly Acl[];
  /** The number that its next sequential child gets. */
  readonly nextSequence: number;
}

export interface Original extends NodeCopy {
  readonly version: number;
  readonly isEphemeral: boolean;
}

/** A new node whose children alone would leave its counter `missing` short of `nextSequence`. */
interface Shortfall extends NodeCopy {
  readonly missing: number;
}

/** Parents first, or undefined if there are more than `limit`. */
export async function listUpTo(
  client: Client,
  root: string,
  limit: number,
  signal: AbortSignal,
): Promise<string[] | undefined> {
  const paths: string[] = [];
  for await (const { path } of walk(client, root, { signal })) if (paths.push(path) > limit) return undefined;
  return paths;
}

export async function readOriginals(client: Client, paths: readonly string[]): Promise<Original[]> {
  const originals: Original[] = [];
  const read = pipelined(paths, (path) => Promise.all([path, client.getData(path), client.getAcl(path)]));
  for await (const [path, { data, stat }, { acl }] of read) {
    if (acl.some(({ scheme, id }) => scheme === "digest" && id.endsWith(":x"))) {
      throw new Error(`Copying the ACL of ${path} needs the ADMIN right on it`);
    }
    originals.push({
      path,
      data,
      // ClickHouse Keeper reports the open ACL as an empty one.
      acl: acl.length > 0 ? acl : OPEN_ACL,
      // The counter counts creations. cversion counts deletions too, and each child that is missing has been deleted.
      nextSequence: (stat.cversion + stat.numChildren) >>> 1,
      version: stat.version,
      isEphemeral: stat.ephemeralOwner !== 0n,
    });
  }
  return originals;
}

interface CreateOptions {
  /** More parts for the same transaction. */
  readonly alongside?: readonly Operation[];
  /** Whether ZooKeeper, whose requests are small, may be sent several transactions. */
  readonly maySplit?: boolean;
}

/**
 * Creates the nodes, parents first, with their sequence counters. A queue whose counter started afresh would offer its
 * next child a name that is taken, or one that sorts before the children that are there.
 */
export async function createCopies(
  context: Context,
  nodes: readonly NodeCopy[],
  options: CreateOptions,
): Promise<void> {
  const parts = [...nodes.map(({ path, data, acl }) => op.create(path, data, { acl })), ...(options.alongside ?? [])];
  const shortfalls = shortfallsOf(nodes);
  let client = await context.link.client();
  const isZooKeeper = (await readFeatures(client)) === undefined;
  if (shortfalls.length > 0 && !isZooKeeper && !(await isClickHouseKeeper(client))) {
    const raises = shortfalls.map(({ path, nextSequence }) => extendedPart.raiseSequence(path, nextSequence));
    try {
      return await transact(client, op.extendedMulti([...parts, ...raises]));
    } catch (error) {
      if (!hasCode(error, ErrorCode.Unimplemented)) throw error;
    }
    // The cluster is at version 1. A server of that release also closes the connection, which the ping waits for.
    await client.ping().catch(() => undefined);
    client = await context.link.client();
  }
  for (const batch of isZooKeeper && options.maySplit ? inBatches(parts) : [parts]) {
    context.signal.throwIfAborted();
    await transact(client, op.multi(batch));
  }
  await padCounters(client, shortfalls, context);
}

async function transact(client: Client, transaction: Operation): Promise<void> {
  await client.send(transaction).catch((cause: unknown) => {
    if (!hasCode(cause, ErrorCode.ConnectionLoss)) throw cause;
    throw new Error(`${cause.message}. The transaction may be larger than the server accepts`, { cause });
  });
}

function shortfallsOf(nodes: readonly NodeCopy[]): Shortfall[] {
  const children = new Map<string, number>();
  for (const { path } of nodes) {
    const parent = path.slice(0, path.lastIndexOf("/"));
    children.set(parent, (children.get(parent) ?? 0) + 1);
  }
  return nodes
    .map((node) => ({ ...node, missing: node.nextSequence - (children.get(node.path) ?? 0) }))
    .filter(({ missing }) => missing > 0);
}

function* inBatches(parts: Iterable<Operation>): Generator<Operation[]> {
  const sizer = new Writer();
  let batch: Operation[] = [];
  let bytes = 0;
  for (const part of parts) {
    part.write(sizer.clear());
    if (batch.length > 0 && bytes + sizer.length > BATCH_BYTES) {
      yield batch;
      [batch, bytes] = [[], 0];
    }
    batch.push(part);
    bytes += PART_HEADER_BYTES + sizer.length;
  }
  if (batch.length > 0) yield batch;
}

/** Only a creation moves a counter in ZooKeeper, so children are created and deleted at once. Nobody can list them. */
async function padCounters(client: Client, shortfalls: readonly Shortfall[], context: Context): Promise<void> {
  const name = `padding-${randomUUID().slice(0, 8)}`;
  const giveUp = ({ path, nextSequence }: Shortfall, reason: string): void =>
    context.warn(
      `The sequence counter of ${path} is not back at ${nextSequence}, so new children may get old numbers: ${reason}`,
    );
  let allowed = MAX_PADDING;
  for (const shortfall of shortfalls.toSorted((a, b) => a.missing - b.missing)) {
    if (shortfall.missing > allowed) {
      giveUp(shortfall, `on this server it would take ${shortfall.missing} creations`);
      continue;
    }
    allowed -= shortfall.missing;
    const child = childPath(shortfall.path, name);
    const pair = [op.create(child), op.delete(child)];
    // Beside the two paths, a pair takes under 80 bytes.
    const pairsPerBatch = Math.ceil(BATCH_BYTES / (2 * Buffer.byteLength(child) + 80));
    try {
      for (let left = shortfall.missing; left > 0; left -= pairsPerBatch) {
        context.signal.throwIfAborted();
        await client.multi(Array.from({ length: Math.min(left, pairsPerBatch) }, () => pair).flat());
      }
    } catch (error) {
      if (!(error instanceof RequestError) || client.closeReason) throw error;
      giveUp(shortfall, error.message);
    }
  }
}
