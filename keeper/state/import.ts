import { Acl } from "./access/acl.js";
import { NO_BYTES } from "./bytes.js";
import type { LocalSettings, State, StateImport, StoredNode } from "./contract.js";
import { Machine } from "./machine.js";
import { MAX_TTL_MS } from "./operations/create.js";
import { isKeeperPath, lastSlash, SLASH } from "./paths.js";
import { splitSessionId } from "./sessions.js";
import { Store } from "./store.js";
import { Kind, NodeDraft, NONE } from "./tree/layout.js";

const KINDS = { persistent: Kind.Persistent, ephemeral: Kind.Ephemeral, container: Kind.Container, ttl: Kind.Ttl };
const LONG_FIELDS = ["czxid", "mzxid", "pzxid", "ctime", "mtime", "childrenCreated"] as const;
const SYSTEM_PATH = /^\/(zookeeper(\/config|\/quota)?)?$/;

export class Import implements StateImport {
  readonly #local: LocalSettings;
  readonly #store: Store;
  readonly #draft = new NodeDraft();

  constructor(local: LocalSettings, hashSeed: number) {
    this.#local = local;
    this.#store = new Store(hashSeed);
  }

  addSession(id: bigint, password: Buffer, timeoutMs: number): void {
    this.#store.sessions.add(id, password, 0, timeoutMs, []);
  }

  addNode(node: StoredNode): void {
    const { tree } = this.#store;
    const path = Buffer.from(node.path);
    const slash = lastSlash(path, 0, path.length);
    const parent = tree.count === 0 ? NONE : tree.find(path, 0, Math.max(0, slash));
    const fault = this.#faultInPlace(path, parent) ?? this.#faultInFields(node);
    if (fault !== undefined) throw new Error(`cannot import the node ${JSON.stringify(node.path)}: ${fault}`);

    const draft = this.#draft;
    const { lifetime } = node;
    draft.setName(path, slash + 1, path.length);
    draft.setData(node.data ?? NO_BYTES, 0, node.data?.length ?? -1);
    draft.acl = new Acl(node.acl.map(({ permissions, scheme, id }) => ({ permissions, scheme, id })));
    for (const field of LONG_FIELDS) draft[field] = node[field];
    draft.version = node.version;
    draft.aversion = node.aversion;
    draft.kind = KINDS[lifetime.kind];
    if (lifetime.kind === "ttl") draft.ttlMs = lifetime.ttlMs;
    if (lifetime.kind === "ephemeral") [draft.ownerHigh, draft.ownerLow] = splitSessionId(lifetime.sessionId);
    tree.insert(parent, draft);
  }

  finish(zxid: number): State {
    if (!Number.isInteger(zxid) || zxid < 0 || zxid > 2 ** 52) throw new Error(`the zxid ${zxid} is not in 0 to 2^52`);
    this.#store.zxid = zxid;
    return new Machine(this.#store, this.#local);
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
