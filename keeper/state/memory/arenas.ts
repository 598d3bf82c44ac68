const MIB = 2 ** 20;
/**
 * The C allocator keeps a freed block for itself, unless that block had a mapping of its own. With glibc only blocks of
 * more than 32 MiB are sure to have one. The parts of an arena that were never written take no memory.
 */
const ARENA_BYTES = 33 * MIB;
/** A small tree is not worth an arena. */
const LOOSE_BYTES = 4 * MIB;
/** An arena with holes of this much is moved out of, so that it can be given back. */
const WASTE_BYTES = 2 * MIB;
/** Only holes that stay for this many steps of `compact` are waste. Rewriting a large value makes one and fills it again. */
const IDLE_STEPS = 10;
const MOVED_BYTES_PER_STEP = 8 * MIB;

/** A stretch of memory. `compact` may move it, and then calls `onMove`, so that its owner makes new views of it. */
export interface Extent {
  memory: ArrayBuffer;
  offset: number;
  readonly byteLength: number;
  onMove(): void;
}

class Arena {
  readonly memory: ArrayBuffer;
  readonly extents = new Set<Extent>();
  /** The offsets of freed extents, by their length. */
  readonly holes = new Map<number, number[]>();
  holeBytes = 0;
  /** Nothing from here on has been handed out. */
  top = 0;
  /** The least that `holeBytes` has been in the present period of `IDLE_STEPS`, and in the one before it too. */
  leastHoleBytes = 0;
  idleHoleBytes = 0;

  constructor(byteLength: number) {
    this.memory = new ArrayBuffer(byteLength);
  }
}

/** Where the tree's pages come from: large blocks, which go back to the system once they are empty and collected. */
export class Arenas {
  /** All that has been left to the garbage collector so far. */
  releasedBytes = 0;

  readonly #arenas = new Map<ArrayBuffer, Arena>();
  #newest: Arena | undefined;
  #vacating: Arena | undefined;
  #looseBytes = 0;
  #steps = 0;

  get heldBytes(): number {
    let bytes = this.#looseBytes;
    for (const { top } of this.#arenas.values()) bytes += top;
    return bytes;
  }

  /** Allocated, as the runtime counts it, but never written. */
  get untouchedBytes(): number {
    let bytes = 0;
    for (const { memory, top } of this.#arenas.values()) bytes += memory.byteLength - top;
    return bytes;
  }

  get holeBytes(): number {
    let bytes = 0;
    for (const arena of this.#arenas.values()) bytes += arena.holeBytes;
    return bytes;
  }

  /** Zeroed. `byteLength` is a multiple of 8, which keeps every extent aligned. */
  allocate(byteLength: number, onMove: () => void): Extent {
    if (this.#looseBytes + byteLength <= LOOSE_BYTES) {
      this.#looseBytes += byteLength;
      return { memory: new ArrayBuffer(byteLength), offset: 0, byteLength, onMove };
    }
    const { arena, offset } = this.#findRoom(byteLength);
    const extent = { memory: arena.memory, offset, byteLength, onMove };
    arena.extents.add(extent);
    return extent;
  }

  free(extent: Extent): void {
    const { memory, offset, byteLength } = extent;
    const arena = this.#arenas.get(memory);
    if (arena === undefined) {
      this.#looseBytes -= byteLength;
      return;
    }
    arena.extents.delete(extent);
    arena.holeBytes += byteLength;
    const holes = arena.holes.get(byteLength);
    if (holes === undefined) arena.holes.set(byteLength, [offset]);
    else holes.push(offset);
    // The newest stays until `compact`, or rewriting one large value would make and drop an arena each time.
    if (arena.extents.size === 0 && arena !== this.#newest) this.#release(arena);
  }

  /** One bounded step of moving extents out of an arena with holes. */
  compact(): void {
    if (++this.#steps % IDLE_STEPS === 0) {
      for (const arena of this.#arenas.values()) {
        arena.idleHoleBytes = arena.leastHoleBytes;
        arena.leastHoleBytes = arena.holeBytes;
      }
    }
    const arena = (this.#vacating ??= this.#mostWasteful());
    if (arena === undefined) return;
    if (arena === this.#newest) this.#newest = undefined;
    if (arena.extents.size === 0) return this.#release(arena);
    let movedBytes = 0;
    for (const extent of arena.extents) {
      this.#move(extent);
      movedBytes += extent.byteLength;
      if (movedBytes >= MOVED_BYTES_PER_STEP) return;
    }
  }

  #mostWasteful(): Arena | undefined {
    let worst: Arena | undefined;
    for (const arena of this.#arenas.values()) {
      if (arena.idleHoleBytes >= (worst?.idleHoleBytes ?? WASTE_BYTES)) worst = arena;
    }
    return worst;
  }

  #move(extent: Extent): void {
    const { arena, offset } = this.#findRoom(extent.byteLength);
    new Uint8Array(arena.memory, offset).set(new Uint8Array(extent.memory, extent.offset, extent.byteLength));
    this.free(extent);
    extent.memory = arena.memory;
    extent.offset = offset;
    arena.extents.add(extent);
    extent.onMove();
  }

  #findRoom(byteLength: number): { arena: Arena; offset: number } {
    for (const arena of this.#arenas.values()) {
      const offset = arena === this.#vacating ? undefined : arena.holes.get(byteLength)?.pop();
      if (offset === undefined) continue;
      arena.holeBytes -= byteLength;
      arena.leastHoleBytes = Math.min(arena.leastHoleBytes, arena.holeBytes);
      arena.idleHoleBytes = Math.min(arena.idleHoleBytes, arena.holeBytes);
      new Uint8Array(arena.memory, offset, byteLength).fill(0);
      return { arena, offset };
    }
    let arena = this.#newest;
    if (arena === undefined || arena.top + byteLength > arena.memory.byteLength) {
      if (arena?.extents.size === 0) this.#release(arena);
      arena = this.#newest = new Arena(Math.max(ARENA_BYTES, byteLength));
      this.#arenas.set(arena.memory, arena);
    }
    arena.top += byteLength;
    return { arena, offset: arena.top - byteLength };
  }

  #release(arena: Arena): void {
    this.#arenas.delete(arena.memory);
    this.releasedBytes += arena.top;
    if (arena === this.#vacating) this.#vacating = undefined;
  }
}
