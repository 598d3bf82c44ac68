import { DecodeError, type Reader } from "../../protocol/reader.js";
import { NO_BYTES } from "../bytes.js";
import { STAT_BYTES } from "../tree/nodes.js";
import type { PathKey } from "../watches/watch-table.js";

/**
 * The fields of a request about one path, as positions in its bytes. One instance is filled in again and again, by a
 * chain of calls in the order of the wire; fields that the chain does not name are left over from earlier requests.
 */
export class Request {
  opcode = 0;
  bytes = NO_BYTES;
  pathStart = 0;
  pathEnd = 0;
  dataStart = 0;
  /** -1 for null. */
  dataLength = 0;
  aclStart = 0;
  aclEnd = 0;
  statStart = 0;
  version = 0;
  /** Create flags, a list's filter, or a kind of watch. */
  mode = 0;
  limit = 0;
  ttlMs = 0;
  sequence = 0;
  ownerHigh = 0;
  ownerLow = 0;
  watch = false;
  withStats = false;
  withData = false;
  /** Of a transaction. */
  isFirstPart = false;

  /** Starts a request: each begins with its path. */
  readPath(opcode: number, body: Reader): this {
    const length = body.int();
    this.opcode = opcode;
    this.bytes = body.bytes;
    this.pathStart = body.skip(length);
    this.pathEnd = body.offset;
    this.watch = false;
    return this;
  }

  readData(body: Reader): this {
    this.dataLength = body.int();
    this.dataStart = skipNullable(body, this.dataLength);
    return this;
  }

  readAcl(body: Reader): this {
    this.aclStart = body.offset;
    for (let left = readCount(body); left > 0; left--) {
      body.skip(4);
      skipNullable(body, body.int());
      skipNullable(body, body.int());
    }
    this.aclEnd = body.offset;
    return this;
  }

  readStat(body: Reader): this {
    this.statStart = body.skip(STAT_BYTES);
    return this;
  }

  readVersion(body: Reader): this {
    this.version = body.int();
    return this;
  }

  readMode(body: Reader): this {
    this.mode = body.int();
    return this;
  }

  readFilter(body: Reader): this {
    this.mode = body.byte();
    return this;
  }

  readLimit(body: Reader): this {
    this.limit = body.int() >>> 0;
    return this;
  }

  readTtl(body: Reader): this {
    this.ttlMs = body.long();
    return this;
  }

  readSequence(body: Reader): this {
    this.sequence = body.long();
    return this;
  }

  readOwner(body: Reader): this {
    this.ownerHigh = body.int();
    this.ownerLow = body.int();
    return this;
  }

  readWatch(body: Reader): this {
    this.watch = body.bool();
    return this;
  }

  readExtras(body: Reader): this {
    this.withStats = body.bool();
    this.withData = body.bool();
    return this;
  }

  pathKey(): PathKey {
    return this.bytes.toString("latin1", this.pathStart, this.pathEnd);
  }
}

function skipNullable(body: Reader, length: number): number {
  return body.skip(length === -1 ? 0 : length);
}

function readCount(body: Reader): number {
  const count = body.int();
  if (count < -1) throw new DecodeError(`a list cannot hold ${count} items`);
  return count;
}
