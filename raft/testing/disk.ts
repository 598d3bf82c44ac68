import { crc32 } from "node:zlib";
import { bytes, list, versioned } from "../codec/binary.js";
import { hardStateFormat } from "../codec/stored.js";
import type { LogStore, LogWrite, SnapshotFile, SnapshotStore, StoredLog } from "../ports.js";
import type { Entry } from "../types.js";

/** Work that a test can keep waiting, or make fail. */
class Gate {
  failure: Error | undefined;
  #waiting: (() => void)[] | undefined;

  hold(): void {
    this.#waiting ??= [];
  }

  /** Finishes what waits now, and holds what comes next. */
  step(): void {
    for (const resume of this.#waiting?.splice(0) ?? []) resume();
  }

  release(): void {
    this.step();
    this.#waiting = undefined;
  }

  /** What waits never finishes. */
  abandon(): void {
    this.#waiting = undefined;
  }

  async pass(): Promise<void> {
    if (this.#waiting) await new Promise<void>((resolve) => this.#waiting?.push(resolve));
    if (this.failure) throw this.failure;
  }
}

/** Holds only what is synced: a write takes effect when it finishes. */
export class MemoryLog implements LogStore {
  readonly gate = new Gate();
  readonly readGate = new Gate();
  readonly writes: LogWrite[] = [];
  readonly copies = new Map<string, StoredLog & { readonly entries: readonly Entry[] }>();
  entries: Entry[] = [];
  hardState: Buffer | undefined;
  damage: string | undefined;
  owner: number | undefined;

  get hard() {
    return hardStateFormat.decode(this.hardState!);
  }

  damageFrom(index: number): void {
    this.entries = this.entries.filter((entry) => entry.index < index);
    this.damage = "000003.log has a wrong checksum";
  }

  async open(visit: (entry: Entry) => void) {
    for (const entry of this.entries) visit(entry);
    return { hardState: this.hardState, damage: this.damage, owner: this.owner };
  }

  async discard(hardState: Buffer) {
    Object.assign(this, { hardState, entries: [], damage: undefined });
  }

  async claim(owner: number) {
    this.owner = owner;
  }

  async keepCopy(name: string) {
    const { hardState, damage, entries } = this;
    if (!this.copies.has(name)) this.copies.set(name, { hardState, damage, entries: [...entries] });
  }

  write(write: LogWrite, done: (error?: Error) => void): void {
    this.gate.pass().then(() => {
      const end = write.clear ? 0 : (write.truncateFrom ?? Infinity);
      this.entries = [...this.entries.filter(({ index }) => index < end), ...write.entries];
      this.hardState = write.hardState ?? this.hardState;
      this.writes.push(write);
      done();
    }, done);
  }

  async read(first: number, last: number, maxBytes: number) {
    await this.readGate.pass();
    const wanted = this.entries.filter(({ index }) => index >= first && index <= last);
    if (wanted[0]?.index !== first) throw new Error(`entry ${first} is not in the log`);
    let total = 0;
    return wanted.filter(({ payload }, at) => (total += payload.length) <= maxBytes || at === 0);
  }

  async trim(index: number) {
    this.entries = this.entries.filter((entry) => entry.index > index);
  }

  async close() {}
}

const sectionsFormat = versioned("snapshot", [list(bytes)]);

function sectionsOf(path: string, content: Buffer): readonly Buffer[] {
  if (content.readUInt32BE() !== crc32(content.subarray(4))) throw new Error(`${path} has a wrong checksum`);
  return sectionsFormat.decode(content.subarray(4));
}

export class MemorySnapshots implements SnapshotStore {
  readonly gate = new Gate();
  readonly files = new Map<number, Buffer>();
  readonly copies = new Map<string, ReadonlyMap<number, Buffer>>();
  readonly setAsideIndexes: number[] = [];

  put(index: number, sections: readonly Buffer[]): SnapshotFile {
    const content = Buffer.concat([Buffer.alloc(4), sectionsFormat.encode(sections)]);
    content.writeUInt32BE(crc32(content.subarray(4)));
    this.files.set(index, content);
    return this.#describe(index);
  }

  damage(index: number): void {
    this.files.get(index)![0] ^= 1;
  }

  async list() {
    return [...this.files.keys()].sort((left, right) => right - left).map((index) => this.#describe(index));
  }

  async write(index: number, header: Buffer, capture: { next(): Buffer | undefined }) {
    const sections = [header];
    for (let chunk = capture.next(); chunk; chunk = capture.next()) sections.push(chunk);
    await this.gate.pass();
    return this.put(index, sections);
  }

  async readHeader({ index, path }: SnapshotFile) {
    return sectionsOf(path, this.files.get(index)!)[0];
  }

  async load({ index, path }: SnapshotFile, push: (chunk: Buffer) => void) {
    for (const chunk of sectionsOf(path, this.files.get(index)!).slice(1)) push(chunk);
  }

  async send({ index }: SnapshotFile) {
    const content = this.files.get(index)!;
    return { read: async (at: number, maxBytes: number) => content.subarray(at, at + maxBytes), close: async () => {} };
  }

  async receive(index: number) {
    const pieces: Buffer[] = [];
    return {
      append: async (piece: Buffer) => void pieces.push(piece),
      finish: async () => {
        await this.gate.pass();
        return this.put(index, sectionsOf("the received file", Buffer.concat(pieces)));
      },
      abort: async () => {},
    };
  }

  async remove({ index }: SnapshotFile) {
    this.files.delete(index);
  }

  async setAside({ index }: SnapshotFile) {
    this.files.delete(index);
    this.setAsideIndexes.push(index);
  }

  async keepCopy(name: string) {
    if (!this.copies.has(name)) this.copies.set(name, new Map(this.files));
  }

  #describe(index: number): SnapshotFile {
    return { index, path: `snapshot_${index}.snap`, bytes: this.files.get(index)!.length };
  }
}
