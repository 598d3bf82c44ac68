import { DecodeError, type Reader } from "../protocol/reader.js";
import { Writer } from "../protocol/writer.js";
import {
  MAX_IDENTITIES,
  identityBytes,
  mergeIdentities,
  readIdentities,
  writeIdentities,
} from "./access/identities.js";
import { keptCopy, NO_BYTES } from "./bytes.js";
import type { Identity, Session } from "./contract.js";
import { mix, mixBytes, spread } from "./hashing.js";
import { NONE } from "./tree/layout.js";

const scratch = new Writer();

/** About what a session takes on the heap, without its identities. */
export const SESSION_BYTES = 640;

/** Sums over the sessions, which each keeps up to date. */
class Tally {
  digest = 0;
  bytes = 0;
  readonly bytesByAddress = new Map<string, number>();

  charge(identities: readonly Identity[], sign: number): void {
    const address = addressOf(identities);
    const bytes = sign * (SESSION_BYTES + identityBytes(identities));
    const total = (this.bytesByAddress.get(address) ?? 0) + bytes;
    if (total === 0) this.bytesByAddress.delete(address);
    else this.bytesByAddress.set(address, total);
    this.bytes += bytes;
  }
}

function addressOf(identities: readonly Identity[]): string {
  return identities.find(({ scheme }) => scheme === "ip")?.id ?? "";
}

export function splitSessionId(id: bigint): [high: number, low: number] {
  return [Number(BigInt.asIntN(32, id >> 32n)) | 0, Number(BigInt.asIntN(32, id)) | 0];
}

export class SessionRecord implements Session {
  readonly id: bigint;
  readonly idHigh: number;
  readonly idLow: number;
  readonly password: Buffer;
  /** The head of a list that the tree keeps. */
  firstEphemeral = NONE;
  #tally: Tally;
  #timeoutMs = 0;
  #generation = 0;
  #identities: readonly Identity[] = [];
  #nextSequence = 0;
  /** All but `nextSequence`, ready for a snapshot, a character for each byte. */
  #encoded = "";
  #encodedHash = 0;
  #share = 0;

  constructor(tally: Tally, id: bigint, password: Buffer) {
    this.#tally = tally;
    this.id = BigInt.asIntN(64, id);
    [this.idHigh, this.idLow] = splitSessionId(id);
    this.password = keptCopy(password);
    tally.charge(this.#identities, 1);
  }

  get timeoutMs(): number {
    return this.#timeoutMs;
  }

  get generation(): number {
    return this.#generation;
  }

  get identities(): readonly Identity[] {
    return this.#identities;
  }

  get nextSequence(): number {
    return this.#nextSequence;
  }

  set nextSequence(sequence: number) {
    this.#nextSequence = sequence;
    this.#setShare(spread(mix(this.#encodedHash, sequence)));
  }

  startGeneration(generation: number, timeoutMs: number, identities: readonly Identity[]): void {
    this.#generation = generation;
    this.#timeoutMs = timeoutMs;
    this.#setIdentities([]);
    this.#nextSequence = 0;
    this.addIdentities(identities);
  }

  addIdentities(identities: readonly Identity[]): void {
    this.#setIdentities(mergeIdentities(this.#identities, identities).slice(0, MAX_IDENTITIES));
    scratch.clear().bigLong(this.id).buffer(this.password).int(this.#generation).int(this.#timeoutMs);
    writeIdentities(scratch, this.#identities);
    this.#encoded = scratch.bytes.toString("latin1", 0, scratch.length);
    this.#encodedHash = mixBytes(0, scratch.bytes, 0, scratch.length);
    this.nextSequence = this.#nextSequence;
  }

  /** Takes it out of the digest for good, whatever its holders still do to it. */
  retire(): void {
    this.#setShare(0);
    this.#tally.charge(this.#identities, -1);
    this.#tally = new Tally();
  }

  write(writer: Writer): void {
    const at = writer.reserve(this.#encoded.length);
    writer.bytes.write(this.#encoded, at, "latin1");
    writer.int(this.#nextSequence);
  }

  #setIdentities(identities: readonly Identity[]): void {
    this.#tally.charge(this.#identities, -1);
    this.#tally.charge((this.#identities = identities), 1);
  }

  #setShare(share: number): void {
    this.#tally.digest = (this.#tally.digest - this.#share + share) | 0;
    this.#share = share;
  }
}

export class Sessions {
  /** By the two halves of the id, so that no request needs a `BigInt` to find its session. */
  readonly #byHigh = new Map<number, Map<number, SessionRecord>>();
  readonly #tally = new Tally();
  #count = 0;

  get digest(): number {
    return this.#tally.digest;
  }

  get count(): number {
    return this.#count;
  }

  get bytes(): number {
    return this.#tally.bytes;
  }

  /** Of the sessions that were last connected from the address among `identities`. */
  bytesFrom(identities: readonly Identity[]): number {
    return this.#tally.bytesByAddress.get(addressOf(identities)) ?? 0;
  }

  get(idHigh: number, idLow: number): SessionRecord | undefined {
    return this.#byHigh.get(idHigh)?.get(idLow);
  }

  has(id: bigint): boolean {
    return this.get(...splitSessionId(id)) !== undefined;
  }

  *all(): Generator<SessionRecord> {
    for (const byLow of this.#byHigh.values()) yield* byLow.values();
  }

  add(
    id: bigint,
    password: Buffer,
    generation: number,
    timeoutMs: number,
    identities: readonly Identity[],
  ): SessionRecord {
    if (this.has(id)) throw new DecodeError(`session 0x${BigInt.asUintN(64, id).toString(16)} is there twice`);
    const session = new SessionRecord(this.#tally, id, password);
    session.startGeneration(generation, timeoutMs, identities);
    const byLow = this.#byHigh.get(session.idHigh) ?? new Map<number, SessionRecord>();
    this.#byHigh.set(session.idHigh, byLow.set(session.idLow, session));
    this.#count++;
    return session;
  }

  /** Adds the session that `SessionRecord.write` wrote. */
  read(reader: Reader): void {
    const id = reader.bigLong();
    const session = this.add(id, reader.buffer() ?? NO_BYTES, reader.int(), reader.int(), readIdentities(reader));
    session.nextSequence = reader.int() >>> 0;
  }

  remove(session: SessionRecord): void {
    const byLow = this.#byHigh.get(session.idHigh);
    byLow?.delete(session.idLow);
    if (byLow?.size === 0) this.#byHigh.delete(session.idHigh);
    session.retire();
    this.#count--;
  }
}
