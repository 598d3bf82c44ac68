import { ErrorCode } from "../../../keeper/protocol/codes.js";
import { isGuardKind } from "../clients/logins.js";
import { describeOperation, LOCK, PATHS, type Write } from "../clients/operations.js";
import { isQuotaKind } from "../clients/quota-writes.js";
import { sequenceOf } from "../clients/rewind-write.js";
import { resultOfRuledWrite } from "../clients/ruled-write.js";
import type { World } from "../world/world.js";
import { GuardModel } from "./guard.js";
import { QuotaModel } from "./quota.js";

export interface LockHolder {
  readonly name: string;
  /** Whether it believes, right now, that it holds the lock of this history. */
  holdsLockOf(witness: Witness): boolean;
}

/** What the clients have done and believe. */
export class Register {
  /** By the bytes of their bodies, which are all different. */
  readonly writes = new Map<string, Write>();
  readonly holders: LockHolder[] = [];
  /** These lose their locks without the notice that a timeout gives. */
  readonly closedByOperator = new Set<bigint>();
  lastId = 0;
}

export interface ModelNode {
  readonly data: string;
  readonly version: number;
  readonly owner: bigint;
}

export interface Effect {
  readonly zxid: number;
  readonly error: ErrorCode;
  /** What the rewinds up to this write have made of their queue. */
  readonly queue: { readonly sequence: number; readonly aversion: number };
}

interface Step {
  readonly index: number;
  readonly zxid: number;
  readonly sessionId: bigint;
  /** A write of the session, its opening with a password, or its end. */
  readonly write: Write | Buffer | "ended";
  readonly rules?: number;
}

/**
 * The order in which writes first took effect, played on a plain model of the nodes. Each does so after it was sent
 * and before it is answered. So if every reply agrees with the model, the clients' history is linearizable in this order.
 */
export class Witness {
  /** Of the entry that is being applied. */
  index = 0;
  readonly #world: World;
  readonly #register: Register;
  readonly #steps: Step[] = [];
  readonly #sessions = new Map<bigint, Buffer>();
  readonly #quota = new QuotaModel();
  readonly #guard = new GuardModel();
  #queue: Effect["queue"] = { sequence: 0, aversion: 0 };
  readonly #effects = new Map<Write, Effect>();
  readonly #lastOfSession = new Map<bigint, Write>();
  readonly #changes = new Map<string, { readonly zxid: number; readonly node: ModelNode | undefined }[]>();

  constructor(world: World, register: Register) {
    this.#world = world;
    this.#register = register;
  }

  isAlive(sessionId: bigint, password: Buffer): boolean {
    return this.#sessions.get(sessionId)?.equals(password) === true;
  }

  effectOf(write: Write): Effect | undefined {
    return this.#effects.get(write);
  }

  nodeAt(path: string, zxid: number): ModelNode | undefined {
    return this.#changes.get(path)?.findLast((change) => change.zxid <= zxid)?.node;
  }

  /** The zxid of the node's first change after this one. */
  nextChange(path: string, zxid: number): number {
    return this.#changes.get(path)?.find((change) => change.zxid > zxid)?.zxid ?? Infinity;
  }

  onWrite(request: string, sessionId: bigint, zxid: number, rules: number): void {
    const write = this.#register.writes.get(request);
    if (write === undefined) return this.#world.violate("exactly once", "a write applies that no client has sent");
    const violate = (rule: string, what: string): void =>
      this.#world.violate(rule, `${describeOperation(write)} ${what}`);
    const last = this.#lastOfSession.get(sessionId);
    if (this.#effects.has(write)) violate("exactly once", "applies twice");
    if (write.sessionId !== sessionId) violate("session order", "applies in another session");
    if (last && last.id > write.id) violate("session order", `applies after ${describeOperation(last)}`);
    if (write.previous && write.previous !== last) {
      violate("session order", `applies without ${describeOperation(write.previous)} before it`);
    }
    this.#take({ index: this.index, zxid, sessionId, write, rules });
  }

  onSessionOpened(sessionId: bigint, password: Buffer, zxid: number): void {
    this.#take({ index: this.index, zxid, sessionId, write: password });
  }

  onSessionEnded(sessionId: bigint, zxid: number): void {
    this.#world.reach("session ended");
    if (this.nodeAt(LOCK, zxid)?.owner === sessionId) this.#world.reach("lock freed by a session's end");
    this.#take({ index: this.index, zxid, sessionId, write: "ended" });
  }

  /** A witness of only the entries up to `index`. */
  upTo(index: number): Witness {
    const earlier = new Witness(this.#world, this.#register);
    for (const step of this.#steps) if (step.index <= index) earlier.#take(step);
    return earlier;
  }

  #take(step: Step): void {
    const { zxid, sessionId, write, rules = 0 } = step;
    this.#steps.push(step);
    if (Buffer.isBuffer(write)) return void this.#sessions.set(sessionId, write);
    if (write === "ended") {
      this.#sessions.delete(sessionId);
      this.#quota.onSessionEnded(sessionId);
      if (this.nodeAt(LOCK, zxid)?.owner === sessionId) this.#change(LOCK, zxid, undefined);
      return;
    }
    this.#lastOfSession.set(sessionId, write);
    const error = this.#play(write, zxid, rules);
    if (write.kind === "rewind" && error === ErrorCode.Ok) {
      const { sequence, aversion } = this.#queue;
      this.#queue = { sequence: Math.max(sequence, sequenceOf(write.id)), aversion: aversion + 2 };
    }
    this.#effects.set(write, { zxid, error, queue: this.#queue });
  }

  #play({ kind, path, id, version, sessionId, author }: Write, zxid: number, rules: number): ErrorCode {
    const node = this.nodeAt(path, zxid);
    const data = String(id);
    if (kind === "reconfig") return ErrorCode.Ok;
    if (kind === "ruled") return resultOfRuledWrite(rules);
    if (isQuotaKind(kind)) return this.#quota.play(kind, version, sessionId, rules);
    if (isGuardKind(kind)) return this.#guard.play(kind, author, rules);
    if (kind === "setAll" || kind === "rewind") return this.#playSetAll(data, version, zxid);
    if (kind === "create") {
      if (node) return ErrorCode.NodeExists;
      this.#change(path, zxid, { data, version: 0, owner: path === LOCK ? sessionId : 0n });
    } else {
      if (!node) return ErrorCode.NoNode;
      if (version !== -1 && version !== node.version) return ErrorCode.BadVersion;
      this.#change(path, zxid, kind === "set" ? { ...node, data, version: node.version + 1 } : undefined);
    }
    return ErrorCode.Ok;
  }

  #playSetAll(data: string, version: number, zxid: number): ErrorCode {
    const nodes = PATHS.map((path) => this.nodeAt(path, zxid));
    if (!nodes.every((node) => node !== undefined)) return ErrorCode.NoNode;
    if (version !== -1 && version !== nodes.at(-1)?.version) return ErrorCode.BadVersion;
    nodes.forEach((node, at) => this.#change(PATHS[at], zxid, { ...node, data, version: node.version + 1 }));
    return ErrorCode.Ok;
  }

  #change(path: string, zxid: number, node: ModelNode | undefined): void {
    const changes = this.#changes.get(path) ?? [];
    this.#changes.set(path, changes);
    changes.push({ zxid, node });
    // From here on another client can take the lock, so waiting until one does would only miss cases.
    const believer = path === LOCK && this.#register.holders.find((holder) => holder.holdsLockOf(this));
    if (believer) this.#world.violate("one lock holder", `the lock is free while ${believer.name} believes in it`);
  }
}
