import { FormatError } from "../../../raft/codec/binary.js";
import { DecodeError, Reader } from "../../protocol/reader.js";
import { Acl, readAclEntries } from "../access/acl.js";
import { viewOf } from "../bytes.js";
import { Membership } from "../membership.js";
import { Store } from "../store.js";
import { Kind, NodeDraft, NONE } from "../tree/layout.js";
import { FORMAT_VERSION, NodeBit, RecordType } from "./format.js";

/** The header's count sizes the index ahead. A wrong count must not take much memory before it is found out. */
const MAX_PRESIZED_NODES = 2 ** 25;

function longAt(view: DataView, at: number): number {
  return view.getInt32(at) * 2 ** 32 + view.getUint32(at + 4);
}

/** The zxid of a state, from its first chunk. */
export function zxidOfState(firstChunk: Buffer): number {
  const reader = new Reader(firstChunk);
  if (reader.byte() !== FORMAT_VERSION || reader.byte() !== RecordType.Header) {
    throw new DecodeError("the state does not start with its header");
  }
  // The count of nodes and the digest.
  reader.skip(8);
  return reader.long();
}

/** Rebuilds what a `Capture` wrote. A new tree numbers its nodes from 1 as they come, just as the snapshot does. */
export class Restore {
  readonly #hashSeed: number;
  readonly #acls: Acl[] = [];
  readonly #draft = new NodeDraft();
  #store: Store | undefined;
  #statedNodes = 0;
  #statedDigest = 0;
  #ended = false;

  constructor(hashSeed: number) {
    this.#hashSeed = hashSeed;
  }

  push(chunk: Buffer): void {
    const reader = new Reader(chunk);
    const version = reader.byte();
    if (version !== FORMAT_VERSION) {
      throw new FormatError(
        `the state has format version ${version}, and this Keeper reads only version ${FORMAT_VERSION}`,
      );
    }
    const store = (this.#store ??= this.#readHeader(reader));
    const firstNode = store.tree.nodes.end;
    while (reader.remaining > 0) {
      if (this.#ended) throw new DecodeError("the state goes on after its end");
      const type = reader.byte();
      if (type & NodeBit.Node) this.#readNode(store, type, reader);
      else if (type === RecordType.Session) store.sessions.read(reader);
      else if (type === RecordType.Acl) this.#acls.push(new Acl(readAclEntries(reader)));
      else if (type === RecordType.End) this.#ended = true;
      else throw new DecodeError(`the state holds a record of unknown type ${type}`);
    }
    store.tree.indexLoaded(firstNode);
  }

  finish(): Store {
    const store = this.#store;
    if (store === undefined || !this.#ended) throw new DecodeError("the state is cut short");
    if (store.tree.count !== this.#statedNodes) {
      throw new DecodeError(`the state holds ${store.tree.count} nodes instead of ${this.#statedNodes}`);
    }
    if (store.digest !== this.#statedDigest) {
      throw new DecodeError(`the state has digest ${store.digest} instead of ${this.#statedDigest}`);
    }
    return store;
  }

  #readHeader(reader: Reader): Store {
    if (reader.byte() !== RecordType.Header) throw new DecodeError("the state does not start with its header");
    this.#statedNodes = reader.int();
    this.#statedDigest = reader.int() >>> 0;
    const store = new Store(this.#hashSeed, Math.min(this.#statedNodes, MAX_PRESIZED_NODES));
    store.zxid = reader.long();
    store.nextSessionId = reader.long();
    store.membership = Membership.read(reader);
    return store;
  }

  #readNode({ tree }: Store, bits: number, reader: Reader): void {
    const draft = this.#draft;
    // Every node has these fields, and a view reads them faster than the reader does.
    const view = viewOf(reader.bytes);
    const at = reader.skip(24);
    const parent = view.getInt32(at);
    const acl = view.getInt32(at + 4);
    if (parent < 0 || parent > tree.count || (parent === NONE) !== (tree.count === 0)) {
      throw new DecodeError(`node ${tree.count + 1} of the state comes before its parent`);
    }
    if (acl < 0 || acl >= this.#acls.length) {
      throw new DecodeError(`node ${tree.count + 1} of the state comes before its ACL`);
    }
    draft.acl = this.#acls[acl];
    draft.setCreation(longAt(view, at + 8), longAt(view, at + 16));
    if (bits & NodeBit.Modified) {
      draft.mzxid = reader.long();
      draft.mtime = reader.long();
      draft.version = reader.int();
    }
    if (bits & NodeBit.Parent) {
      draft.pzxid = reader.long();
      draft.childrenCreated = reader.long();
    }
    if (bits & NodeBit.AclChanged) draft.aversion = reader.int();
    draft.kind = bits & NodeBit.Container ? Kind.Container : Kind.Persistent;
    if (bits & NodeBit.Ephemeral) {
      draft.kind = Kind.Ephemeral;
      draft.ownerHigh = reader.int();
      draft.ownerLow = reader.int();
    }
    if (bits & NodeBit.Ttl) {
      draft.kind = Kind.Ttl;
      draft.ttlMs = reader.long();
    }
    draft.setName(reader.bytes, reader.skip(view.getInt32(reader.skip(4))), reader.offset);
    const dataLength = view.getInt32(reader.skip(4));
    draft.setData(reader.bytes, reader.skip(dataLength === -1 ? 0 : dataLength), dataLength);
    tree.load(parent, draft);
  }
}
