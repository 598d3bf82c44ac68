/** From a subtree as it was, and as it is, to the parts of the one write that puts it back. */
import { posix } from "node:path";
import { type Acl, OPEN_ACL, op, type Operation } from "../../client/index.js";
import { extendedPart } from "../../client/operations.js";
import { CreateMode, OpCode } from "../../protocol/codes.js";
import type { Change, Lifetime, State, StoredNode, SubtreeDigest } from "../../state/contract.js";
import { finish, isOperator } from "../../state/index.js";

/** Both the past subtree and the present one are held on the heap. */
const MAX_NODES = 1_000_000;
/** It lists the members, which no write may change. */
const CONFIG = "/zookeeper/config";
const MODES: Readonly<Record<Lifetime["kind"], number>> = {
  persistent: CreateMode.Persistent,
  ephemeral: CreateMode.Ephemeral,
  container: CreateMode.Container,
  ttl: CreateMode.Ttl,
};

export interface Step {
  readonly action: "delete" | "setData" | "setAcl" | "create" | "raiseSequence";
  readonly path: string;
  readonly part: Operation;
}

export interface Plan {
  /** In the order of the write. */
  readonly steps: readonly Step[];
  /** The ephemeral nodes that are not as they were, and why they are left so. */
  readonly exceptions: readonly { readonly path: string; readonly reason: string }[];
  /** It fails unless the subtree is still the one that was compared. */
  readonly write: Operation;
}

/** A node as it was, and what has happened at its path since. */
interface PastNode {
  readonly node: StoredNode;
  /** The highest that the counter has been. */
  sequence: number;
  /** A version that has stood for no other data, so that a conditional write from before the rewind cannot pass by chance. */
  version: number;
  /** Its own session has deleted it, as when releasing a lock. */
  wasReleased: boolean;
}

export class PastSubtree {
  readonly #top: string;
  readonly #nodes = new Map<string, PastNode>();
  /** What a later rewind has brought back. No session has asked for these, so they can be taken away again. */
  readonly #broughtBack = new Set<string>();

  /** From the state at the moment to go back to. */
  constructor(state: State, top: string) {
    this.#top = top;
    for (const [path, node] of readSubtree(state, top)) {
      this.#nodes.set(path, { node, sequence: node.childrenCreated, version: node.version, wasReleased: false });
    }
  }

  /** To be called with each later change. */
  onChange({ operation, path, cause, session, version, childrenCreated }: Change): void {
    if (operation === "delete") this.#broughtBack.delete(path);
    else if (operation === "create" && session?.identities.some(isOperator)) this.#broughtBack.add(path);
    const past = this.#nodes.get(path);
    if (past === undefined) return;
    past.sequence = Math.max(past.sequence, childrenCreated);
    if (operation === "create" || operation === "setData") past.version = Math.max(past.version, version + 1);
    const isByOwner = session !== undefined && session.id === ownerOf(past.node);
    if (operation === "delete" && isByOwner && cause !== OpCode.RemoveRecursive) past.wasReleased = true;
  }

  planFrom(present: State): Plan {
    const nodes = readSubtree(present, this.#top);
    const { wanted, spared, exceptions } = this.#sortEphemerals(present, nodes);
    const doomed = new Set<string>();
    for (const [path, node] of nodes) {
      const past = wanted.get(path);
      // A node cannot change its kind, so one of another kind is replaced, with all that is below it.
      const staysPut = past !== undefined && sameLifetime(past.node, node) && !doomed.has(posix.dirname(path));
      if (staysPut || spared.has(path)) continue;
      doomed.add(path);
      if (past) past.sequence = Math.max(past.sequence, node.childrenCreated);
    }
    const deletions = [...doomed].reverse().map((path): Step => ({ action: "delete", path, part: op.delete(path) }));
    for (const path of doomed) nodes.delete(path);
    if (wanted.has(this.#top) && !nodes.has(this.#top)) requireParent(present, this.#top);

    // What shrinks comes first, so that a quota judges the result and no stage on the way.
    const steps = [...deletions, ...updates(wanted, nodes), ...creations(wanted, nodes), ...raises(wanted, nodes)];
    const garbled = steps.find(({ path }) => path.includes("\ufffd"));
    if (garbled) throw new Error(`${garbled.path} cannot be rewound, because its name is not UTF-8`);
    const guard = extendedPart.checkSubtree(this.#top, finish(present.digestSubtree(this.#top)) as SubtreeDigest);
    return { steps, exceptions, write: op.extendedMulti([guard, ...steps.map(({ part }) => part)]) };
  }

  /**
   * An ephemeral node speaks for its session. Taking a new one away would give its lock to a second holder, and bringing
   * a released one back would block the lock for as long as the session lives.
   */
  #sortEphemerals(
    present: State,
    nodes: ReadonlyMap<string, StoredNode>,
  ): { wanted: Map<string, PastNode>; spared: Set<string>; exceptions: Plan["exceptions"] } {
    const living = new Set(Array.from(present.sessions(), ({ id }) => id));
    const wanted = new Map(this.#nodes);
    const spared = new Set<string>();
    const exceptions: Plan["exceptions"][number][] = [];
    for (const [path, node] of nodes) {
      const past = wanted.get(path)?.node;
      if (ownerOf(node) === undefined || this.#broughtBack.has(path)) continue;
      if (past && (ownerOf(past) === undefined || past.czxid === node.czxid)) continue;
      exceptions.push({ path, reason: "stays, because a living session has made it since" });
      wanted.delete(path);
      for (let at = path; !spared.has(at); at = posix.dirname(at)) spared.add(at);
    }
    for (const [path, { node, wasReleased }] of wanted) {
      const owner = ownerOf(node);
      if (owner === undefined || (living.has(owner) && !wasReleased)) continue;
      const cause = living.has(owner) ? "its own session has deleted it" : "its session has ended";
      exceptions.push({ path, reason: `stays gone, because ${cause}` });
      wanted.delete(path);
    }
    return { wanted, spared, exceptions };
  }
}

type Wanted = ReadonlyMap<string, PastNode>;
type Remaining = ReadonlyMap<string, StoredNode>;

function updates(wanted: Wanted, remaining: Remaining): Step[] {
  const found: { step: Step; growth: number }[] = [];
  for (const [path, { node: past }] of wanted) {
    const node = remaining.get(path);
    if (node === undefined) continue;
    if (past.data === null || node.data === null ? past.data !== node.data : !past.data.equals(node.data)) {
      const growth = (past.data?.length ?? 0) - (node.data?.length ?? 0);
      found.push({ step: { action: "setData", path, part: op.setData(path, past.data) }, growth });
    }
    if (past.acl !== node.acl && JSON.stringify(aclOf(past)) !== JSON.stringify(aclOf(node))) {
      found.push({ step: { action: "setAcl", path, part: op.setAcl(path, aclOf(past)) }, growth: 0 });
    }
  }
  return found.sort((a, b) => a.growth - b.growth).map(({ step }) => step);
}

function* creations(wanted: Wanted, remaining: Remaining): Generator<Step> {
  for (const [path, { node, version }] of wanted) {
    if (remaining.has(path)) continue;
    const options = {
      acl: aclOf(node),
      mode: MODES[node.lifetime.kind],
      ttlMs: ttlOf(node),
      owner: ownerOf(node),
      version,
    };
    yield { action: "create", path, part: extendedPart.recreate(path, node.data, options) };
  }
}

function* raises(wanted: Wanted, remaining: Remaining): Generator<Step> {
  // Each creation moves its parent's counter by itself. That of an ephemeral node is left out if its session ends first.
  const created = new Map<string, number>();
  for (const [path, { node }] of wanted) {
    const parent = posix.dirname(path);
    if (!remaining.has(path) && ownerOf(node) === undefined) created.set(parent, (created.get(parent) ?? 0) + 1);
  }
  for (const [path, { node, sequence }] of wanted) {
    const reached = (remaining.get(path)?.childrenCreated ?? 0) + (created.get(path) ?? 0);
    if (sequence <= reached || ownerOf(node) !== undefined) continue;
    yield { action: "raiseSequence", path, part: extendedPart.raiseSequence(path, sequence) };
  }
}

/** Parents first. */
function readSubtree(state: State, top: string): Map<string, StoredNode> {
  const nodes = new Map<string, StoredNode>();
  for (const node of state.nodes(top)) {
    if (node.path !== CONFIG) nodes.set(node.path, node);
    if (nodes.size <= MAX_NODES) continue;
    throw new Error(
      `${top} is too large to rewind: it has, or had, over ${MAX_NODES} nodes. Rewind its children one by one.`,
    );
  }
  return nodes;
}

function requireParent(state: State, path: string): void {
  const parentPath = posix.dirname(path);
  const [parent] = state.nodes(parentPath) as Iterable<StoredNode | undefined>;
  if (parent !== undefined && ownerOf(parent) === undefined) return;
  const fault = parent === undefined ? "is gone too" : "is ephemeral now";
  throw new Error(`${path} cannot come back, because its parent ${parentPath} ${fault}. Rewind that instead.`);
}

function ownerOf({ lifetime }: StoredNode): bigint | undefined {
  return lifetime.kind === "ephemeral" ? lifetime.sessionId : undefined;
}

function ttlOf({ lifetime }: StoredNode): number | undefined {
  return lifetime.kind === "ttl" ? lifetime.ttlMs : undefined;
}

function sameLifetime(left: StoredNode, right: StoredNode): boolean {
  return left.lifetime.kind === right.lifetime.kind && ownerOf(left) === ownerOf(right) && ttlOf(left) === ttlOf(right);
}

/** Converted data may hold an empty list. It means the open one, and no request can store it. */
function aclOf({ acl }: StoredNode): readonly Acl[] {
  return acl.length === 0 ? OPEN_ACL : acl.map(({ permissions, scheme, id }) => ({ perms: permissions, scheme, id }));
}
