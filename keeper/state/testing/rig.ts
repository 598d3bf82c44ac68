/** A state and its clients, with real encoded requests and replies and nothing in between. */
import { createHash } from "node:crypto";
import { errorName, MultiError, op, type Operation, RequestError } from "../../client/index.js";
import {
  ErrorCode,
  EventType,
  FEATURE_FLAGS,
  type FeatureFlag,
  type FeatureFlags,
  EVENT_NAMES,
} from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import type { Caller, Identity, LocalSettings, Session, State, StoredNode } from "../contract.js";
import { createState, finish, importState, requestKind, restoreState } from "../index.js";

export function flagsWithout(...off: FeatureFlag[]): FeatureFlags {
  return Object.fromEntries(FEATURE_FLAGS.map((flag) => [flag, !off.includes(flag)])) as FeatureFlags;
}

export const LOCAL: LocalSettings = {
  featureFlags: flagsWithout(),
  availabilityZone: undefined,
  maxReplyBytes: 2 ** 27,
};

export function digestIdentity(user: string): Identity {
  return { scheme: "digest", id: `${user}:${createHash("sha1").update(`${user}:secret`).digest("base64")}` };
}

export function bodyOf(operation: Operation): Buffer {
  const body = new Writer();
  operation.write(body);
  return body.take();
}

export function chunksOf(state: State): Buffer[] {
  const capture = state.capture();
  const chunks: Buffer[] = [];
  for (let chunk; (chunk = capture.next()) !== undefined;) chunks.push(chunk);
  capture.release();
  return chunks;
}

/** With another hash seed than `Rig`'s, as another server would have. */
export function restore(chunks: readonly Buffer[], local = LOCAL): State {
  const builder = restoreState(local, 99);
  for (const chunk of chunks) builder.push(chunk);
  return builder.finish();
}

/** All that is replicated, in an order that does not depend on history. */
export function contentOf(state: State) {
  const listings = finish(state.listSessions());
  const sessions = Array.from(state.sessions(), (session) => {
    const { id, password, timeoutMs, generation, identities, nextSequence } = session;
    const ephemerals = listings.find((listing) => listing.id === id).ephemerals.toSorted();
    return { id, password: password.toString("hex"), timeoutMs, generation, identities, nextSequence, ephemerals };
  });
  const nodes = Array.from(state.nodes(), (node) => ({ ...node, data: node.data && node.data.toString("latin1") }));
  const { znodes, ephemerals, dataBytes } = state.counts();
  return {
    nodes: nodes.sort((left, right) => (left.path < right.path ? -1 : 1)),
    sessions: sessions.sort((left, right) => Number(left.id - right.id)),
    counts: { znodes, ephemerals, dataBytes },
    members: [state.members, state.targetMembers],
    zxid: state.zxid,
    digest: state.digest,
  };
}

export function storedNode(path: string, fields: Partial<StoredNode> = {}): StoredNode {
  const stat = { czxid: 0, mzxid: 0, pzxid: 0, ctime: 0, mtime: 0, version: 0, aversion: 0, childrenCreated: 0 };
  const acl = [{ permissions: 31, scheme: "world", id: "anyone" }];
  return { path, data: Buffer.alloc(0), acl, lifetime: { kind: "persistent" }, ...stat, ...fields };
}

/** A state with these nodes below its root. */
export function imported(nodes: readonly StoredNode[], zxid = 0): State {
  const builder = importState(LOCAL, 1);
  for (const node of [storedNode("/"), ...nodes]) builder.addNode(node);
  return builder.finish(zxid);
}

export class Rig {
  nowMs = 1000;

  constructor(public state: State = createState(LOCAL, 1)) {}

  connect(...identities: Identity[]): Visitor {
    return new Visitor(this, this.state.openSession(Buffer.alloc(16, 7), 10_000, identities));
  }

  /** One round of the leader's sweep. Returns whether anything was due. */
  sweep(limit = 100): boolean {
    const due = this.state.findReapable(this.nowMs, limit);
    if (due !== undefined) finish(this.state.reap(new Reader(due), this.nowMs));
    return due !== undefined;
  }
}

export class Visitor implements Caller {
  keeperDialect = false;
  rules = 0;
  readonly #events: string[] = [];

  constructor(
    readonly rig: Rig,
    readonly session: Session,
  ) {}

  notify(type: EventType, path: Buffer): void {
    this.#events.push(`${EVENT_NAMES.get(type)} ${path.toString()}`);
  }

  /** The events since the last call. */
  heard(): string[] {
    return this.#events.splice(0);
  }

  exchange(opcode: number, bytes: Buffer): { error: number; reply: Buffer } {
    const { state, nowMs } = this.rig;
    const reply = new Writer();
    const error = finish(
      requestKind(opcode) === "read"
        ? state.read(this, opcode, new Reader(bytes), reply)
        : state.write(this.session, opcode, new Reader(bytes), nowMs, reply, this.rules),
    );
    return { error, reply: error === ErrorCode.Ok ? reply.take() : Buffer.alloc(0) };
  }

  /** Throws a RequestError unless it succeeds. */
  send<Result>(operation: Operation<Result>): Result {
    const { error, reply } = this.exchange(operation.opcode, bodyOf(operation));
    if (error !== ErrorCode.Ok) throw new RequestError(error, operation.path);
    const reader = new Reader(reply);
    const result = operation.read(reader, operation.opcode);
    if (reader.remaining > 0) throw new Error(`the reply has ${reader.remaining} bytes too many`);
    return result;
  }

  /** "Ok" or the error's name. For a failed multi, one name for each part. */
  attempt(operation: Operation): string {
    try {
      this.send(operation);
      return "Ok";
    } catch (error) {
      if (error instanceof MultiError) return error.codes.map(errorName).join(" ");
      if (error instanceof RequestError) return errorName(error.code);
      throw error;
    }
  }

  dropWatches(): void {
    this.rig.state.dropWatches(this);
    while (!this.rig.state.sweepWatches());
  }

  create(...paths: string[]): this {
    for (const path of paths) this.send(op.create(path));
    return this;
  }

  has(path: string): boolean {
    return this.attempt(op.stat(path)) !== "NoNode";
  }
}
