import { ErrorCode, OpCode } from "../../../keeper/protocol/codes.js";
import type { Reader } from "../../../keeper/protocol/reader.js";
import { readStat } from "../../../keeper/protocol/stat.js";
import { STAT_BYTES } from "../../../keeper/state/tree/nodes.js";
import {
  describeOperation,
  isWrite,
  OPCODES,
  type Operation,
  PATHS,
  type Read,
  type Write,
} from "../clients/operations.js";
import type { World } from "../world/world.js";
import type { History } from "./history.js";
import type { Effect } from "./witness.js";

const END_OF_PARTS_BYTES = 9;

/** Holds what one connection is told against the model. */
export class ReplyCheck {
  readonly history: History;
  readonly #world: World;
  readonly #name: string;
  #zxid: number;
  /** By path, the zxid at which a watch was set. */
  readonly #watches = new Map<string, number>();

  constructor(world: World, history: History, name: string, seenZxid: number) {
    this.#world = world;
    this.history = history;
    this.#name = name;
    this.#zxid = seenZxid;
  }

  onEvent(path: string): void {
    const setAtZxid = this.#watches.get(path) ?? Infinity;
    this.#watches.delete(path);
    this.#world.reach("watch fired");
    if (this.history.witness.nextChange(path, setAtZxid) !== Infinity) return;
    this.#world.violate("watches", `${this.#name} hears of a change to ${path} that it has not watched`);
  }

  onReply(operation: Operation, zxid: number, error: number, body: Reader): void {
    const fault = isWrite(operation)
      ? this.#faultOfWrite(operation, zxid, error, body)
      : this.#faultOfRead(operation, zxid, error, body);
    if (fault) this.#world.violate("linearizable", `${this.#name}: ${describeOperation(operation)} ${fault}`);
    this.#zxid = zxid;
    for (const [path, setAtZxid] of this.#watches) {
      if (this.history.witness.nextChange(path, setAtZxid) > zxid) continue;
      this.#world.violate("watches", `${this.#name} sees zxid ${zxid} before the event of its watch on ${path}`);
    }
    if (operation.kind === "watch" && error === ErrorCode.Ok) this.#watches.set(operation.path, zxid);
  }

  #faultOfWrite(write: Write, zxid: number, headerError: number, body: Reader): string | undefined {
    const { witness } = this.history;
    const effect = witness.effectOf(write);
    this.#world.reach("write answered");
    if (effect?.zxid !== zxid) return `is answered with zxid ${zxid}, but applied at ${effect?.zxid ?? "none"}`;
    if (zxid <= this.#zxid) return `applied at zxid ${zxid}, but the session had already seen ${this.#zxid}`;
    const isMulti = OPCODES[write.kind] === OpCode.Multi || write.kind === "rewind";
    const error = isMulti ? headerError || errorOfMulti(body) : headerError;
    if (error !== effect.error) return `is answered with ${error}, not ${effect.error}`;
    if (error === ErrorCode.QuotaExceeded) this.#world.reach("quota refuses a write");
    if (error === ErrorCode.NoAuth) this.#world.reach("sasl ACL refuses a write");
    if (write.kind === "touch" && error === ErrorCode.Ok) this.#world.reach("sasl ACL admits a write");
    if (write.kind === "rewind") {
      this.#world.reach(error === ErrorCode.Ok ? "rewind applied" : "rewind rolled back");
      return error === ErrorCode.Ok ? faultOfQueue(body, effect.queue) : undefined;
    }
    if (write.kind !== "set" || error !== ErrorCode.Ok) return undefined;
    const { version } = readStat(body);
    return version === witness.nodeAt(write.path, zxid)?.version ? undefined : `is answered with version ${version}`;
  }

  #faultOfRead(read: Read, zxid: number, error: number, body: Reader): string | undefined {
    this.#world.reach(read.leastZxid > 0 ? "linearizable read answered" : "local read answered");
    if (zxid < this.#zxid) return `sees zxid ${zxid}, but the session had already seen ${this.#zxid}`;
    if (zxid < read.leastZxid) return `sees zxid ${zxid}, but ${read.leastZxid} was applied before it was sent`;
    if (zxid > this.history.zxid) return `sees zxid ${zxid}, which is not committed`;
    if (read.kind === "sync" || read.kind === "close")
      return error === ErrorCode.Ok ? undefined : `fails with ${error}`;
    if (read.kind !== "getAll") return this.#faultOfGet(read.path, zxid, error, body);
    if (error !== ErrorCode.Ok) return `fails with ${error}`;
    const faults = PATHS.map((path) => {
      body.skip(5);
      const partError = body.int();
      if (partError !== ErrorCode.Ok) body.skip(4);
      return this.#faultOfGet(path, zxid, partError, body);
    });
    return faults.find((fault) => fault !== undefined);
  }

  #faultOfGet(path: string, zxid: number, error: number, body: Reader): string | undefined {
    const node = this.history.witness.nodeAt(path, zxid);
    const expected = node
      ? `${node.data} at version ${node.version} of owner ${node.owner}`
      : `error ${ErrorCode.NoNode}`;
    const found = error === ErrorCode.Ok ? describeNode(body) : `error ${error}`;
    return found === expected ? undefined : `finds ${found}, not ${expected}`;
  }
}

/** A multi that failed has the type -1 in every part, and the error Ok in those before the culprit. */
function errorOfMulti(body: Reader): number {
  while (body.int() === -1 && !body.bool()) {
    const error = body.int();
    if (error !== ErrorCode.Ok) return error;
    body.skip(4);
  }
  return ErrorCode.Ok;
}

function faultOfQueue(body: Reader, { sequence, aversion }: Effect["queue"]): string | undefined {
  body.offset = body.end - END_OF_PARTS_BYTES - STAT_BYTES;
  const stat = readStat(body);
  if (stat.cversion === 2 * sequence && stat.aversion === aversion) return undefined;
  return `leaves counter ${stat.cversion / 2} and aversion ${stat.aversion}, not ${sequence} and ${aversion}`;
}

function describeNode(body: Reader): string {
  const data = body.string();
  const { version, ephemeralOwner } = readStat(body);
  return `${data} at version ${version} of owner ${ephemeralOwner}`;
}
