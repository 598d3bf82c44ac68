import type { Reader } from "../../../protocol/reader.js";
import { OPEN_ACL, readAclEntries } from "../../../state/access/acl.js";
import type { AclEntry } from "../../../state/contract.js";
import { DIGEST_VERSION } from "./digest.js";
import { checkFileHeader, openFile } from "./files.js";
import { CutShortError, type Input } from "./input.js";
import type { ZooKeeperNode } from "./node.js";

const END_MARK = Buffer.from("\0\0\0\x01/");
const SEAL_BYTES = 8 + END_MARK.length;
const OPEN_ACL_KEY = -1;

interface SnapshotSummary {
  /** Timeouts by session id. */
  readonly sessions: Map<bigint, number>;
  /** Of the tree as it was at `zxid`, when the writing ended. */
  readonly digest: { readonly zxid: number; readonly value: bigint } | undefined;
}

/**
 * Passes on the nodes, parents first. The checksum comes last, so they are known to be sound only once this returns.
 * Throws `CutShortError` if the file is unfinished.
 */
export async function readSnapshot(path: string, visit: (node: ZooKeeperNode) => void): Promise<SnapshotSummary> {
  const input = openFile(path);
  try {
    await input.read((reader) => checkFileHeader(reader, "ZKSN"));
    const sessions = await readTable(input, (reader) => [reader.bigLong(), reader.int()]);
    const acls = await readTable<number, readonly AclEntry[]>(input, (reader) => [
      reader.long(),
      readAclEntries(reader),
    ]);
    acls.set(OPEN_ACL_KEY, OPEN_ACL.entries);
    const decodeNext = (reader: Reader): ZooKeeperNode | undefined => decodeNode(reader, acls);
    for (let node = await input.read(decodeNext); node !== undefined; node = await input.read(decodeNext)) visit(node);
    await checkSeal(input);
    return { sessions, digest: await readTrailers(input) };
  } catch (error) {
    // A damaged length also makes the reader run off the end. If the file has a proper ending, it is damaged, not
    // unfinished.
    if (error instanceof CutShortError && (await endsWithMark(input))) {
      throw new Error(`the record at byte ${input.position} has an impossible length`, { cause: error });
    }
    throw error;
  } finally {
    await input.close();
  }
}

async function endsWithMark(input: Input): Promise<boolean> {
  return (await input.peek(Infinity)).subarray(-END_MARK.length).equals(END_MARK);
}

async function readTable<Key, Value>(input: Input, decode: (reader: Reader) => [Key, Value]): Promise<Map<Key, Value>> {
  const table = new Map<Key, Value>();
  for (let left = await input.read((reader) => reader.int()); left > 0; left--)
    table.set(...(await input.read(decode)));
  return table;
}

/** Undefined at the end of the nodes. */
function decodeNode(reader: Reader, acls: Map<number, readonly AclEntry[]>): ZooKeeperNode | undefined {
  const path = reader.string() ?? "";
  if (path === "/") return undefined;
  return {
    path,
    data: reader.buffer(),
    acl: acls.get(reader.long()),
    czxid: reader.long(),
    mzxid: reader.long(),
    ctime: reader.long(),
    mtime: reader.long(),
    version: reader.int(),
    cversion: reader.int(),
    aversion: reader.int(),
    owner: reader.bigLong(),
    pzxid: reader.long(),
  };
}

async function checkSeal(input: Input): Promise<void> {
  const { checksum, position } = input;
  const [stated, mark] = await input.read((reader) => [reader.long(), reader.raw(END_MARK.length)] as const);
  if (stated !== checksum || !mark.equals(END_MARK)) throw new Error(`the checksum at byte ${position} does not match`);
}

/**
 * From 3.6 a digest may follow the nodes, and from 3.9 the last zxid. Only the remaining length shows which are
 * present.
 */
async function readTrailers(input: Input): Promise<SnapshotSummary["digest"]> {
  const lastZxidBytes = 8 + SEAL_BYTES;
  let digest: SnapshotSummary["digest"];
  if ((await input.peek(lastZxidBytes + 1)).length > lastZxidBytes) {
    const [zxid, version, value] = await input.read(
      (reader) => [reader.long(), reader.int(), reader.bigLong()] as const,
    );
    await checkSeal(input);
    // A server that has applied nothing yet writes zeros.
    if (version === DIGEST_VERSION && zxid !== 0) digest = { zxid, value };
  }
  if ((await input.peek(1)).length > 0) {
    await input.read((reader) => reader.long());
    await checkSeal(input);
  }
  if ((await input.peek(1)).length > 0) throw new Error(`it goes on past its end at byte ${input.position}`);
  return digest;
}
