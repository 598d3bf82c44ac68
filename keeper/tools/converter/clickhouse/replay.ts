import { createHash } from "node:crypto";
import { OpCode } from "../../../protocol/codes.js";
import { DecodeError, type Reader } from "../../../protocol/reader.js";
import { OPEN_ACL } from "../../../state/access/acl.js";
import type { Identity } from "../../../state/contract.js";
import { MULTI_PARTS, READS, WRITES } from "../../../state/operations/catalogue.js";
import { nextPart } from "../../../state/operations/multi.js";
import { Request } from "../../../state/operations/request.js";
import type { Digest } from "./digest.js";
import type { Entry } from "./entry.js";
import type { NodeStat } from "./node.js";
import type { SnapshotHeader, SnapshotVisitor } from "./snapshot-file.js";
import { Storage } from "./storage.js";
import { applyWrite, Collector, type Context, removeFromParent, type ReplayRules } from "./writes.js";

/** Only the log has it. It opens a session. */
const SESSION_ID_OPCODE = 997;
const { Ping, Sync, MultiRead, SetWatches, SetWatches2 } = OpCode;
const CHANGES_NO_NODE = new Set([Ping, Sync, MultiRead, SetWatches, SetWatches2, ...READS.keys()]);

/** ClickHouse Keeper's state, from its snapshot and through the requests of its log. */
export class Replay implements SnapshotVisitor {
  readonly storage = new Storage();
  /** The timeout of each session. */
  readonly sessions = new Map<bigint, number>();
  nextSessionId = 1n;
  zxid = 0;
  /** What the files say of the tree as it now is. */
  digest: Digest | undefined;
  readonly #identities = new Map<bigint, readonly Identity[]>();
  readonly #rules: ReplayRules;
  readonly #request = new Request();

  constructor(rules: ReplayRules) {
    this.#rules = rules;
  }

  onHeader({ zxid, digest, nextSessionId }: SnapshotHeader): void {
    this.zxid = zxid;
    this.digest = digest;
    this.nextSessionId = nextSessionId;
  }

  onNode(path: Buffer, data: Buffer, stat: NodeStat): void {
    // A snapshot that was converted from ZooKeeper may state less than its nodes have.
    this.zxid = Math.max(this.zxid, stat.czxid, stat.mzxid, stat.pzxid);
    this.storage.load(path, data, this.#rules.clearsAcls ? { ...stat, acl: OPEN_ACL } : stat);
  }

  onSession(id: bigint, timeoutMs: number, identities: readonly Identity[]): void {
    this.sessions.set(id, timeoutMs);
    this.#identities.set(id, identities);
  }

  /** Returns false if the entry's digest shows a change, and its request makes none here. */
  apply(entry: Entry): boolean {
    const { sessionId, opcode, body, digest } = entry;
    if (sessionId < Collector.Container && !this.sessions.has(sessionId) && opcode !== OpCode.Close) {
      throw new DecodeError("its layout is not that of one request, as with use_batched_log_entries");
    }
    if (opcode === SESSION_ID_OPCODE) this.#openSession(body);
    // These two name the next zxid without using it.
    if (opcode === SESSION_ID_OPCODE || opcode === OpCode.Reconfig) return true;
    this.zxid = Math.max(this.zxid, entry.zxid);
    const hasChanged =
      digest && digest.version === this.digest?.version ? digest.value !== this.digest.value : undefined;
    this.digest = digest;
    if (opcode === OpCode.Auth) this.#authenticate(sessionId, body);
    else if (opcode === OpCode.Close) this.#closeSession(sessionId);
    else if (hasChanged !== false && !CHANGES_NO_NODE.has(opcode)) return this.#write(entry, hasChanged === true);
    return true;
  }

  #openSession(body: Reader): void {
    // The number by which the server that asked recognises the answer.
    body.long();
    this.sessions.set(this.nextSessionId, body.long());
    this.nextSessionId = BigInt.asIntN(64, this.nextSessionId + 1n);
  }

  #authenticate(sessionId: bigint, body: Reader): void {
    body.int();
    const scheme = body.string();
    const credential = body.buffer() ?? Buffer.alloc(0);
    const [user, ...passwords] = credential.toString().split(":");
    if (scheme !== "digest" || passwords.length !== 1) return;
    const id = `${user}:${createHash("sha1").update(credential).digest("base64")}`;
    const identity = id === this.#rules.superDigest ? { scheme: "super", id: "" } : { scheme, id };
    const held = this.#identities.get(sessionId) ?? [];
    if (!held.some((other) => other.id === identity.id)) this.#identities.set(sessionId, [...held, identity]);
  }

  #closeSession(sessionId: bigint): void {
    for (const node of this.storage.takeEphemerals(sessionId)) removeFromParent(this.storage, node);
    this.storage.commit();
    this.sessions.delete(sessionId);
    this.#identities.delete(sessionId);
  }

  /**
   * The log does not mark the requests that failed. But the digest changes with each that changed a node and with no other,
   * so where there are digests they decide, whatever the server's version and its settings for ACLs were at the time.
   */
  #write(entry: Entry, isKnownToChange: boolean): boolean {
    const { storage } = this;
    const identities = this.#identities.get(entry.sessionId) ?? [];
    const succeeded = this.#run({ storage, rules: this.#rules, entry, identities, checksAcls: !isKnownToChange });
    if (entry.body.remaining > 0) throw new DecodeError("its request goes on after its end");
    const changes = succeeded && storage.hasChanges;
    if (succeeded) storage.commit();
    else storage.rollBack();
    return changes || !isKnownToChange;
  }

  #run(context: Context): boolean {
    const { opcode, body } = context.entry;
    const request = this.#request;
    if (opcode === OpCode.Multi) {
      let succeeded = true;
      while (nextPart(MULTI_PARTS, request, body) !== undefined) succeeded &&= applyWrite(context, request);
      return succeeded;
    }
    const operation = WRITES.get(opcode);
    if (operation === undefined) throw new DecodeError(`it has the unknown opcode ${opcode}`);
    operation.decode(request.readPath(opcode, body), body);
    return applyWrite(context, request);
  }
}
