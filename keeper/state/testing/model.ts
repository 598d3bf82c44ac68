/** The tree as a plain Map, with a Stat that is stored and not derived: the oracle for the real one. */
import { op, type Operation, type Stat } from "../../client/index.js";
import { CreateMode } from "../../protocol/codes.js";

export type Change = { readonly path: string } & (
  | { readonly kind: "create" | "createIfNotExists"; readonly data: string | null; readonly mode: number }
  | { readonly kind: "setData"; readonly data: string | null; readonly version: number }
  | { readonly kind: "delete" | "tryRemove" | "check" | "checkNotExists"; readonly version: number }
  | { readonly kind: "removeRecursive"; readonly limit: number }
);

const TTL_MS = 40;

interface Node {
  readonly data: string | null;
  readonly stat: Stat;
  readonly mode: number;
  readonly creations: number;
}

const parentOf = (path: string): string => path.slice(0, path.lastIndexOf("/"));
const isSequential = (mode: number): boolean =>
  mode === CreateMode.Sequential || mode === CreateMode.EphemeralSequential;
const isEphemeral = (mode: number): boolean => mode === CreateMode.Ephemeral || mode === CreateMode.EphemeralSequential;

export function operationOf(change: Change): Operation {
  switch (change.kind) {
    case "create":
      if (change.mode === CreateMode.Ttl) return op.createTtl(change.path, change.data, TTL_MS);
      if (change.mode === CreateMode.Container) return op.createContainer(change.path, change.data);
      return op.create(change.path, change.data, { mode: change.mode });
    case "createIfNotExists":
      return op.createIfNotExists(change.path, change.data, { mode: change.mode });
    case "setData":
      return op.setData(change.path, change.data, change.version);
    case "removeRecursive":
      return op.removeRecursive(change.path, change.limit);
    default:
      return op[change.kind](change.path, change.version);
  }
}

/** Who makes a change, and when. */
interface Stamp {
  readonly owner: bigint;
  readonly zxid: number;
  readonly timeMs: number;
}

export class Model {
  nodes = new Map<string, Node>();

  constructor(root: string, stat: Stat) {
    this.nodes.set(root, { data: "", stat, mode: CreateMode.Persistent, creations: 0 });
  }

  /** Answers as `Visitor.attempt` does. */
  multi(changes: readonly Change[], stamp: Stamp): string {
    const before = new Map(this.nodes);
    for (const [culprit, change] of changes.entries()) {
      const error = this.apply(change, stamp);
      if (error === "Ok") continue;
      this.nodes = before;
      return changes.map((_, at) => (at < culprit ? "Ok" : at === culprit ? error : "RuntimeInconsistency")).join(" ");
    }
    return "Ok";
  }

  apply(change: Change, stamp: Stamp): string {
    const { path } = change;
    const node = this.nodes.get(path);
    const matches = "version" in change && [-1, node?.stat.version].includes(change.version);
    switch (change.kind) {
      case "create":
      case "createIfNotExists": {
        const error = this.#create(path, change.data, change.mode, stamp);
        return error === "NodeExists" && change.kind === "createIfNotExists" ? "Ok" : error;
      }
      case "checkNotExists":
        return node && matches ? "NodeExists" : "Ok";
      case "tryRemove":
        this.apply({ ...change, kind: "delete" }, stamp);
        return "Ok";
      case "removeRecursive": {
        const doomed = [...this.nodes.keys()].filter((other) => `${other}/`.startsWith(`${path}/`));
        if (doomed.length > change.limit) return "NotEmpty";
        for (const other of doomed.sort().reverse()) this.#remove(other, stamp.zxid);
        return "Ok";
      }
    }
    if (node === undefined) return "NoNode";
    if (!matches) return "BadVersion";
    if (change.kind === "delete") {
      if (node.stat.numChildren > 0) return "NotEmpty";
      this.#remove(path, stamp.zxid);
    } else if (change.kind === "setData") {
      const { data } = change;
      const edits = {
        version: node.stat.version + 1,
        mzxid: stamp.zxid,
        mtime: stamp.timeMs,
        dataLength: data?.length ?? 0,
      };
      this.nodes.set(path, { ...node, data, stat: { ...node.stat, ...edits } });
    }
    return "Ok";
  }

  closeSession({ owner, zxid }: Stamp): void {
    for (const [path, { stat }] of this.nodes) if (stat.ephemeralOwner === owner) this.#remove(path, zxid);
  }

  /** Returns whether anything was due. */
  sweep({ zxid, timeMs }: Stamp): boolean {
    const due = [...this.nodes].filter(([, { stat, mode }]) => {
      if (stat.numChildren > 0) return false;
      return mode === CreateMode.Ttl
        ? timeMs - stat.mtime > TTL_MS
        : mode === CreateMode.Container && stat.cversion > 0;
    });
    for (const [path] of due) this.#remove(path, zxid);
    return due.length > 0;
  }

  #create(prefix: string, data: string | null, mode: number, { owner, zxid, timeMs }: Stamp): string {
    const parent = this.nodes.get(parentOf(prefix));
    if (parent === undefined) return "NoNode";
    const path = isSequential(mode) ? prefix + String(parent.creations).padStart(10, "0") : prefix;
    if (this.nodes.has(path)) return "NodeExists";
    if (isEphemeral(parent.mode)) return "NoChildrenForEphemerals";
    const stat = {
      ...{ czxid: zxid, mzxid: zxid, pzxid: zxid, ctime: timeMs, mtime: timeMs },
      ...{ version: 0, cversion: 0, aversion: 0, numChildren: 0, dataLength: data?.length ?? 0 },
      ephemeralOwner: isEphemeral(mode) ? owner : 0n,
    };
    this.nodes.set(path, { data, stat, mode, creations: 0 });
    this.#touchParent(path, zxid, 1);
    return "Ok";
  }

  #remove(path: string, zxid: number): void {
    this.nodes.delete(path);
    this.#touchParent(path, zxid, -1);
  }

  #touchParent(path: string, pzxid: number, added: number): void {
    const parent = this.nodes.get(parentOf(path)) as Node;
    const { cversion, numChildren } = parent.stat;
    const stat = { ...parent.stat, pzxid, cversion: cversion + 1, numChildren: numChildren + added };
    this.nodes.set(parentOf(path), { ...parent, stat, creations: parent.creations + Math.max(0, added) });
  }
}
