import type { Member } from "../../raft/types.js";
import type { Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import { mixBytes } from "./hashing.js";

const scratch = new Writer();

function byId(members: readonly Member[]): Member[] {
  return members.toSorted((left, right) => left.id - right.id);
}

function writeMember(writer: Writer, { id, host, port, voter, priority, clientAddress }: Member): void {
  writer.long(id).string(host).int(port).bool(voter).int(priority);
  writer.string(clientAddress ?? null);
}

function readMember(reader: Reader): Member {
  const id = reader.long();
  const member = { id, host: reader.string() ?? "", port: reader.int(), voter: reader.bool(), priority: reader.int() };
  const clientAddress = reader.string();
  return clientAddress === null ? member : { ...member, clientAddress };
}

export function sameMembers(left: readonly Member[], right: readonly Member[]): boolean {
  const encode = (members: readonly Member[]): Buffer => scratch.clear().vector(byId(members), writeMember).take();
  return encode(left).equals(encode(right));
}

/** The members as clients see them, as an immutable value. */
export class Membership {
  readonly members: readonly Member[];
  /** The zxid at which `members` last changed. */
  readonly version: number;
  readonly target: readonly Member[] | undefined;
  readonly digest: number;

  /** A target that has been reached is dropped. */
  constructor(members: readonly Member[], version: number, target: readonly Member[] | undefined) {
    this.members = byId(members);
    this.version = version;
    this.target = target === undefined || sameMembers(members, target) ? undefined : byId(target);
    this.write(scratch.clear());
    this.digest = mixBytes(0, scratch.bytes, 0, scratch.length);
  }

  static read(reader: Reader): Membership {
    const members = reader.vector(readMember);
    return new Membership(members, reader.long(), reader.bool() ? reader.vector(readMember) : undefined);
  }

  write(writer: Writer): void {
    writer.vector(this.members, writeMember).long(this.version);
    writer.bool(this.target !== undefined);
    if (this.target !== undefined) writer.vector(this.target, writeMember);
  }

  withTarget(target: readonly Member[] | undefined): Membership {
    return new Membership(this.members, this.version, target);
  }
}

export const NO_MEMBERS = new Membership([], 0, undefined);
