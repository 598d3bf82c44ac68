import { crc32 } from "node:zlib";
import { Writer } from "../../../protocol/writer.js";
import { isBookkeeping, type ZooKeeperNode } from "./node.js";

export const DIGEST_VERSION = 2;

/** ZooKeeper hashes a path in its JVM's default character set, which under the C locale is ASCII. */
const CHARACTER_SETS: ((path: string) => Buffer)[] = [
  (path) => Buffer.from(path),
  (path) => Buffer.from(path.replace(/[^\p{ASCII}]/gu, "?")),
  (path) => Buffer.from(path.replace(/[\u{100}-\u{10ffff}]/gu, "?"), "latin1"),
];

/** ZooKeeper's digest of a tree: the sum of its nodes' CRC-32s. */
export class TreeDigest {
  readonly #record = new Writer();
  #ofAsciiPaths = 0n;
  readonly #ofOtherPaths = CHARACTER_SETS.map(() => 0n);

  /** With paths in UTF-8. */
  get value(): bigint {
    return this.#ofAsciiPaths + this.#ofOtherPaths[0];
  }

  /** With a sign of -1, takes the node out again. */
  add(node: ZooKeeperNode, sign = 1n): void {
    if (isBookkeeping(node.path)) return;
    const path = Buffer.from(node.path);
    if (path.length === node.path.length) this.#ofAsciiPaths += sign * this.#hash(path, node);
    else CHARACTER_SETS.forEach((encode, at) => (this.#ofOtherPaths[at] += sign * this.#hash(encode(node.path), node)));
  }

  matches(digest: bigint): boolean {
    return this.#ofOtherPaths.some((sum) => BigInt.asIntN(64, this.#ofAsciiPaths + sum) === digest);
  }

  #hash(path: Buffer, node: ZooKeeperNode): bigint {
    const record = this.#record.clear().raw(path);
    if (node.data !== null) record.raw(node.data);
    record.long(node.czxid).long(node.mzxid).long(node.pzxid).long(node.ctime).long(node.mtime);
    record.int(node.version).int(node.cversion).int(node.aversion).bigLong(node.owner);
    return BigInt(crc32(record.bytes.subarray(0, record.length)));
  }
}
