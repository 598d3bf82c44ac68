import type { StateCapture } from "../../../raft/types.js";
import { Writer } from "../../protocol/writer.js";
import { writeAclEntries, type Acl } from "../access/acl.js";
import type { Store } from "../store.js";
import { ExtraInt, Kind, NONE, ROOT, NODE_BYTES } from "../tree/layout.js";
import type { Nodes } from "../tree/nodes.js";
import type { CopyOnWrite, Tree } from "../tree/tree.js";
import { FORMAT_VERSION, NodeBit, RecordType } from "./format.js";

const CHUNK_BYTES = 192 * 1024;
const ROWS_PER_STEP = 65536;
/** Leaving this much behind is worth a garbage collection. */
const NOTABLE_BYTES = 2 * 2 ** 20;
const UNWRITTEN = 0;
const CREATED_LATER = -1;

function bitsOf(nodes: Nodes, node: number): number {
  const kind = nodes.kind(node);
  const czxid = nodes.czxid(node);
  let bits: number = NodeBit.Node;
  if (nodes.version(node) !== 0 || nodes.mzxid(node) !== czxid || nodes.mtime(node) !== nodes.ctime(node)) {
    bits |= NodeBit.Modified;
  }
  if (nodes.pzxid(node) !== czxid || nodes.childrenCreated(node) !== 0) bits |= NodeBit.Parent;
  if (nodes.aversion(node) !== 0) bits |= NodeBit.AclChanged;
  if (kind === Kind.Ephemeral) bits |= NodeBit.Ephemeral;
  if (kind === Kind.Container) bits |= NodeBit.Container;
  if (kind === Kind.Ttl) bits |= NodeBit.Ttl;
  return bits;
}

/** Short enough for the compiler to inline its calls, which would otherwise put each time on the heap. */
function writeCreation(nodes: Nodes, node: number, writer: Writer): void {
  const at = writer.reserve(16);
  writer.setLong(at, nodes.czxid(node));
  writer.setLong(at + 8, nodes.ctime(node));
}

function writeOptionalFields(nodes: Nodes, node: number, bits: number, writer: Writer): void {
  if (bits & NodeBit.Modified) writer.long(nodes.mzxid(node)).long(nodes.mtime(node)).int(nodes.version(node));
  if (bits & NodeBit.Parent) writer.long(nodes.pzxid(node)).long(nodes.childrenCreated(node));
  if (bits & NodeBit.AclChanged) writer.int(nodes.aversion(node));
  if (bits & NodeBit.Ephemeral) {
    writer.int(nodes.extraInt(node, ExtraInt.OwnerHigh)).int(nodes.extraInt(node, ExtraInt.OwnerLow));
  }
  if (bits & NodeBit.Ttl) writer.long(nodes.ttlMs(node));
}

/**
 * Writes out the state as it was at construction. A scan passes over the rows, and a node that is about to change
 * before the scan has reached it is written out there and then. Either way its unwritten ancestors go first.
 */
export class Capture implements StateCapture, CopyOnWrite {
  readonly #tree: Tree;
  readonly #writer = new Writer().byte(FORMAT_VERSION);
  readonly #chunks: Buffer[] = [];
  /** For each row, the number of its node in the snapshot, counting from 1. */
  #numbers: Int32Array;
  readonly #aclNumbers = new Map<Acl, number>();
  readonly #lineage: number[] = [];
  /** For the next chunk, during a call of `next`. */
  #room: Buffer | undefined;
  #written = 0;
  #cursor = ROOT;

  constructor(store: Store) {
    if (store.tree.copyOnWrite !== undefined) throw new Error("the previous capture has not been released");
    this.#tree = store.tree;
    this.#numbers = new Int32Array(store.tree.nodes.end);
    this.#writer.byte(RecordType.Header).int(store.tree.count).int(store.digest);
    store.membership.write(this.#writer.long(store.zxid).long(store.nextSessionId));
    for (const session of store.sessions.all()) session.write(this.#startRecord(RecordType.Session));
    store.tree.copyOnWrite = this;
  }

  next(room?: Buffer): Buffer | undefined {
    if (this.#chunks.length === 0 && this.#cursor < this.#numbers.length) {
      this.#room = room;
      this.#scan();
      this.#room = undefined;
    }
    return this.#chunks.shift();
  }

  release(): void {
    if (this.#tree.copyOnWrite === this) this.#tree.copyOnWrite = undefined;
    if (this.#numbers.byteLength >= NOTABLE_BYTES) this.#tree.nodes.arenas.releasedBytes += this.#numbers.byteLength;
    this.#numbers = new Int32Array(0);
    this.#chunks.length = 0;
  }

  beforeChange(node: number): void {
    if (node >= this.#numbers.length || this.#numbers[node] !== UNWRITTEN) return;
    const { nodes } = this.#tree;
    if (nodes.kind(node) === Kind.Free || nodes.kind(node) === Kind.Local) return;
    const lineage = this.#lineage;
    for (let at = node; at !== NONE && this.#numbers[at] === UNWRITTEN; at = nodes.parent(at)) lineage.push(at);
    for (let at = lineage.pop(); at !== undefined; at = lineage.pop()) this.#writeNode(at);
  }

  afterCreation(node: number): void {
    if (node < this.#numbers.length) this.#numbers[node] = CREATED_LATER;
  }

  #scan(): void {
    const stop = Math.min(this.#cursor + ROWS_PER_STEP, this.#numbers.length);
    while (this.#cursor < stop && this.#chunks.length === 0) this.beforeChange(this.#cursor++);
    if (this.#cursor === this.#numbers.length) this.#startRecord(RecordType.End);
    if (this.#cursor === stop) this.#endChunk();
  }

  #endChunk(): void {
    const writer = this.#writer;
    const room = this.#room;
    this.#room = undefined;
    if (room === undefined || room.length < writer.length) this.#chunks.push(writer.take());
    else this.#chunks.push(room.subarray(0, writer.bytes.copy(room, 0, 0, writer.length)));
    writer.clear().byte(FORMAT_VERSION);
  }

  #startRecord(type: number): Writer {
    if (this.#writer.length >= CHUNK_BYTES) this.#endChunk();
    return this.#writer.byte(type);
  }

  #aclNumber(acl: Acl): number {
    let number = this.#aclNumbers.get(acl);
    if (number === undefined) {
      this.#aclNumbers.set(acl, (number = this.#aclNumbers.size));
      writeAclEntries(this.#startRecord(RecordType.Acl), acl.entries);
    }
    return number;
  }

  #writeNode(node: number): void {
    const { nodes } = this.#tree;
    const bits = nodes.extra(node) === NONE ? NodeBit.Node : bitsOf(nodes, node);
    const aclNumber = this.#aclNumber(nodes.acl(node));
    const writer = this.#startRecord(bits);
    writer.int(this.#numbers[nodes.parent(node)]).int(aclNumber);
    writeCreation(nodes, node, writer);
    if (bits !== NodeBit.Node) writeOptionalFields(nodes, node, bits, writer);
    nodes.writeName(node, writer);
    nodes.writeData(node, writer);
    this.#numbers[node] = ++this.#written;
    // A write that changes many nodes ahead of the scan pays for copying them.
    this.#tree.meter.addVisit(nodes.size(node) + NODE_BYTES);
  }
}
