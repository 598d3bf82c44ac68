import { Acl } from "./access/acl.js";
import { NO_BYTES } from "./bytes.js";
import type { LocalSettings, State, StateImport, StoredNode } from "./contract.js";
import { storedNode } from "./inspection.js";
import { Machine } from "./machine.js";
import { MAX_TTL_MS } from "./operations/create.js";
import { isKeeperPath, lastSlash, SLASH } from "./paths.js";
import { splitSessionId } from "./sessions.js";
import { Store } from "./store.js";
import { Kind, NodeDraft, NONE } from "./tree/layout.js";

const KINDS = { persistent: Kind.Persistent, ephemeral: Kind.Ephemeral, container: Kind.Container, ttl: Kind.Ttl };
const LONG_FIELDS = ["czxid", "mzxid", "pzxid", "ctime", "mtime", "childrenCreated"] as const;
const SYSTEM_PATH = /^\/(zookeeper(\/config|\/quota)?)?$/;

/** An import that goes on changing while the other system runs. A change to one node leaves its parent's Stat alone. */
export interface LiveImport extends StateImport {
  readonly znodes: number;
  /** Of the nodes and sessions. */
  readonly digest: number;
  /** `path` is for a name that is not UTF-8, and so does not survive as a string. */
  addNode(node: StoredNode, path?: Buffer): void;
  /** So that no new session gets the id of one that has ended. */
  setNextSessionId(id: number): void;
  node(path: string): StoredNode | undefined;
  /** Its creation and lifetime stay. */
  replaceNode(node: StoredNode): void;
  removeNode(path: string): void;
  sessionTimeoutMs(id: bigint): number | undefined;
  ephemeralsOf(id: bigint): string[];
  /** Comes after the removal of its ephemerals. */
  removeSession(id: bigint): void;
  finish(zxid: number, local?: LocalSettings): State;
}

export class Import implements LiveImport {
  readonly #local: LocalSettings;
  readonly #store: Store;
  readonly #draft = new NodeDraft();

  constructor(local: LocalSettings, hashSeed: number) {
    this.#local = local;
    this.#store = new Store(hashSeed);
  }

  get znodes(): number {
    return this.#store.tree.count;
  }

  get digest(): number {
    return this.#store.digest;
  }

  addSession(id: bigint, password: Buffer, timeoutMs: number): void {
    this.#store.sessions.add(id, password, 0, timeoutMs, []);
  }

  setNextSessionId(id: number): void {
    this.#store.nextSessionId = id;
  }

  addNode(node: StoredNode, path: Buffer = Buffer.from(node.path)): void {
    const { tree } = this.#store;
    const slash = lastSlash(path, 0, path.length);
    const parent = tree.count === 0 ? NONE : tree.find(path, 0, Math.max(0, slash));
    const fault = this.#faultInPlace(path, parent) ?? this.#faultInFields(node);
    if (fault !== undefined) throw new Error(`cannot import the node ${JSON.stringify(node.path)}: ${fault}`);

    const draft = this.#draftOf(node);
    draft.setName(path, slash + 1, path.length);
    tree.insert(parent, draft);
  }

  node(path: string): StoredNode | undefined {
    const { tree } = this.#store;
    const node = tree.findPath(Buffer.from(path));
    return node === NONE ? undefined : storedNode(tree.nodes, node, path);
  }

  replaceNode(node: StoredNode): void {
    this.#store.tree.overwrite(this.#find(node.path), this.#draftOf(node));
  }

  removeNode(path: string): void {
    const { tree } = this.#store;
    const node = this.#find(path);
    if (tree.nodes.firstChild(node) !== NONE) throw new Error(`cannot remove ${JSON.stringify(path)}: it has children`);
    tree.erase(node);
  }

  sessionTimeoutMs(id: bigint): number | undefined {
    return this.#store.sessions.get(...splitSessionId(id))?.timeoutMs;
  }

  ephemeralsOf(id: bigint): string[] {
    const { tree, sessions } = this.#store;
    const session = sessions.get(...splitSessionId(id));
    return session ? Array.from(tree.ephemeralsOf(session), (node) => tree.nodes.path(node).toString()) : [];
  }

  removeSession(id: bigint): void {
    const { sessions } = this.#store;
    const session = sessions.get(...splitSessionId(id));
    if (session) sessions.remove(session);
  }

  finish(zxid: number, local = this.#local): State {
    if (!Number.isInteger(zxid) || zxid < 0 || zxid > 2 ** 52) throw new Error(`the zxid ${zxid} is not in 0 to 2^52`);
    this.#store.zxid = zxid;
    return new Machine(this.#store, local);
  }

  #find(path: string): number {
    const node = this.#store.tree.findPath(Buffer.from(path));
    if (node === NONE) throw new Error(`there is no node ${JSON.stringify(path)}`);
    return node;
  }

  #draftOf(node: StoredNode): NodeDraft {
    const draft = this.#draft;
    const { lifetime } = node;
    draft.setData(node.data ?? NO_BYTES, 0, node.data?.length ?? -1);
    draft.acl = new Acl(node.acl.map(({ permissions, scheme, id }) => ({ permissions, scheme, id })));
    for (const field of LONG_FIELDS) draft[field] = node[field];
    draft.version = node.version;
    draft.aversion = node.aversion;
    draft.kind = KINDS[lifetime.kind];
    if (lifetime.kind === "ttl") draft.ttlMs = lifetime.ttlMs;
    if (lifetime.kind === "ephemeral") [draft.ownerHigh, draft.ownerLow] = splitSessionId(lifetime.sessionId);
    return draft;
  }

  /** Names are not held to today's rules, which older versions of ZooKeeper did not enforce in full. */
  #faultInPlace(path: Buffer, parent: number): string | undefined {
    const { tree } = this.#store;
    if (tree.count === 0) return path.toString() === "/" ? undefined : "the root must come first";
    if (tree.findPath(path) !== NONE) return "it is there twice";
    if (path[0] !== SLASH || path.at(-1) === SLASH || path.includes("//")) return "its path is malformed";
    if (isKeeperPath(path, 0, path.length)) return "/keeper is reserved for the server's own nodes";
    if (parent === NONE) return "its parent is missing";
    return tree.nodes.kind(parent) === Kind.Ephemeral ? "its parent is ephemeral" : undefined;
  }

  #faultInFields(node: StoredNode): string | undefined {
    const { lifetime } = node;
    const inexact = LONG_FIELDS.find((field) => !Number.isSafeInteger(node[field]));
    if (inexact !== undefined) return `its ${inexact} is not an integer below 2^53`;
    if (node.childrenCreated < 0) return "its sequence counter is negative";
    if (lifetime.kind !== "persistent" && SYSTEM_PATH.test(node.path)) return "a system node must be persistent";
    if (lifetime.kind === "ephemeral" && !this.#store.sessions.has(lifetime.sessionId)) return "its session is missing";
    if (lifetime.kind !== "ttl") return undefined;
    return Number.isInteger(lifetime.ttlMs) && lifetime.ttlMs > 0 && lifetime.ttlMs <= MAX_TTL_MS
      ? undefined
      : "its TTL is out of range";
  }
}
