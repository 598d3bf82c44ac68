/** Writes a state as ZooKeeper's snapshot. The trailers of 3.6 and 3.9 are optional, and are left out. */
import type { AtomicFile } from "../../../snapshot/index.js";
import { Writer } from "../../protocol/writer.js";
import { writeAclEntries } from "../../state/access/acl.js";
import type { AclEntry, Lifetime, State, StoredNode } from "../../state/contract.js";
import { adler32 } from "../converter/zookeeper/adler32.js";
import { CONTAINER_OWNER, TTL_OWNER } from "../converter/zookeeper/node.js";

const PIECE_BYTES = 128 * 1024;
const FORMAT_VERSION = 2;
const DATABASE_ID = -1;
const END_MARK = "/";
/** It lists Keeper's members. ZooKeeper fills in its own when it starts. */
const CONFIG_PATH = "/zookeeper/config";

export async function writeSnapshot(file: AtomicFile, state: State, onNodes: (count: number) => void): Promise<void> {
  const writer = new Writer();
  let checksum = 1;
  const flush = async (): Promise<void> => {
    const piece = writer.take();
    checksum = adler32(piece, checksum);
    await file.append(piece);
  };

  writer.raw(Buffer.from("ZKSN")).int(FORMAT_VERSION).long(DATABASE_ID);
  writer.vector([...state.sessions()], (_, { id, timeoutMs }) => writer.bigLong(id).int(timeoutMs));
  const aclKeys = numberAcls(state);
  writer.vector([...aclKeys], (_, [entries, key]) => writeAclEntries(writer.long(key), entries));
  let count = 0;
  for (const node of state.nodes()) {
    writeNode(writer, node, aclKeys.get(node.acl)!);
    count++;
    if (writer.length < PIECE_BYTES) continue;
    await flush();
    onNodes(count);
  }
  writer.string(END_MARK);
  await flush();
  await file.append(writer.long(checksum).string(END_MARK).take());
}

/** The state stores equal lists once, so nodes with equal lists have the same array. */
function numberAcls(state: State): Map<readonly AclEntry[], number> {
  const keys = new Map<readonly AclEntry[], number>();
  for (const { acl } of state.nodes()) if (!keys.has(acl)) keys.set(acl, keys.size + 1);
  return keys;
}

function writeNode(writer: Writer, node: StoredNode, aclKey: number): void {
  writer.string(node.path === "/" ? "" : node.path);
  writer.buffer(node.path === CONFIG_PATH ? Buffer.alloc(0) : node.data).long(aclKey);
  writer.long(node.czxid).long(node.mzxid).long(node.ctime).long(node.mtime);
  writer.int(node.version).int(node.childrenCreated).int(node.aversion);
  writer.bigLong(ownerOf(node.lifetime)).long(node.pzxid);
}

function ownerOf(lifetime: Lifetime): bigint {
  if (lifetime.kind === "ephemeral") return lifetime.sessionId;
  if (lifetime.kind === "ttl") return TTL_OWNER + BigInt(lifetime.ttlMs);
  return lifetime.kind === "container" ? CONTAINER_OWNER : 0n;
}
