import { copyBytes } from "../../protocol/writer.js";
import { Arenas, type Extent } from "./arenas.js";

const SLOT_BITS = 11;
const MAX_SLOTS = 1 << SLOT_BITS;
const MIN_PAGE_BYTES = 64;
const MAX_PAGE_BYTES = 1024 * 1024;
const NO_SLOT = -1;

/** Up to here each length has pages of its own, so that a block needs neither padding nor a note of its length. */
const MAX_EXACT_BYTES = 128;
/** A freed block must hold a number. */
const MIN_BLOCK_BYTES = 4;
/** In place of a length, for pages that note the length of each block. */
const VARIOUS = -2;

/** The addresses of the empty string and of null, which take no space. */
const EMPTY = 0;
const NULL = 1 << SLOT_BITS;

class SizeClass {
  /** The pages that have room. */
  readonly open: Page[] = [];
  slots = 0;

  constructor(
    readonly blockBytes: number,
    readonly length: number,
  ) {}
}

class Page {
  readonly extent: Extent;
  bytes!: Buffer;
  view!: DataView;
  readonly blockBytes: number;
  /** That of every block, or VARIOUS. The lengths then follow the last block. */
  readonly length: number;
  used = 0;
  /** Slots from here on have never been handed out. */
  untouched = 0;
  /** A freed block holds the number of the next freed one. */
  firstFreed = NO_SLOT;
  openIndex = 0;
  /** Its blocks are being moved to other pages, so it is not among the open ones. */
  draining = false;

  constructor(
    readonly id: number,
    readonly sizeClass: SizeClass,
    readonly slots: number,
    arenas: Arenas,
  ) {
    this.blockBytes = sizeClass.blockBytes;
    this.length = sizeClass.length;
    const bytes = this.lengthAt(this.length === VARIOUS ? slots : 0);
    this.extent = arenas.allocate(8 * Math.ceil(bytes / 8), () => this.#makeViews());
    this.#makeViews();
  }

  get capacityBytes(): number {
    return this.slots * this.blockBytes;
  }

  lengthAt(slot: number): number {
    return this.capacityBytes + 4 * slot;
  }

  #makeViews(): void {
    const { memory, offset, byteLength } = this.extent;
    this.bytes = Buffer.from(memory, offset, byteLength);
    this.view = new DataView(memory, offset, byteLength);
  }
}

const NO_PAGE = new Page(0, new SizeClass(0, 0), 0, new Arenas());
const NULL_PAGE = new Page(1, new SizeClass(0, -1), 0, new Arenas());

/**
 * Byte strings outside the heap, each known by a 32-bit address of page and slot. A page holds blocks of one size, and
 * is given back once it is empty, so that memory can pass from one size to another.
 */
export class Slabs {
  readonly #pages: Page[] = [NO_PAGE, NULL_PAGE];
  readonly #freeIds: number[] = [];
  readonly #classes: (SizeClass | undefined)[] = [];
  readonly #arenas: Arenas;
  #draining = new Set<Page>();
  #freeBytes = 0;

  constructor(arenas: Arenas) {
    this.#arenas = arenas;
  }

  get freeBytes(): number {
    return this.#freeBytes;
  }

  bytes(address: number): Buffer {
    return this.#pages[address >>> SLOT_BITS].bytes;
  }

  view(address: number): DataView {
    return this.#pages[address >>> SLOT_BITS].view;
  }

  offset(address: number): number {
    return (address & (MAX_SLOTS - 1)) * this.#pages[address >>> SLOT_BITS].blockBytes;
  }

  /** -1 for null. */
  length(address: number): number {
    const page = this.#pages[address >>> SLOT_BITS];
    return page.length === VARIOUS ? page.view.getInt32(page.lengthAt(address & (MAX_SLOTS - 1))) : page.length;
  }

  store(source: Uint8Array, start: number, length: number): number {
    const address = this.allocate(length);
    copyBytes(source, start, start + length, this.bytes(address), this.offset(address));
    return address;
  }

  allocate(length: number): number {
    if (length <= 0) return length === 0 ? EMPTY : NULL;
    const sizeClass = this.#classFor(length);
    const page = sizeClass.open.length > 0 ? sizeClass.open[sizeClass.open.length - 1] : this.#addPage(sizeClass);
    let slot = page.firstFreed;
    if (slot === NO_SLOT) slot = page.untouched++;
    else page.firstFreed = page.view.getInt32(slot * page.blockBytes);
    if (page.length === VARIOUS) page.view.setInt32(page.lengthAt(slot), length);
    if (++page.used === page.slots) sizeClass.open.pop();
    this.#freeBytes -= page.blockBytes;
    return (page.id << SLOT_BITS) | slot;
  }

  free(address: number): void {
    if (address === EMPTY || address === NULL) return;
    const page = this.#pages[address >>> SLOT_BITS];
    const slot = address & (MAX_SLOTS - 1);
    const open = page.sizeClass.open;
    page.view.setInt32(slot * page.blockBytes, page.firstFreed);
    page.firstFreed = slot;
    this.#freeBytes += page.blockBytes;
    if (page.draining) {
      if (--page.used === 0) this.#dropPage(page);
      return;
    }
    if (page.used-- === page.slots) page.openIndex = open.push(page) - 1;
    // The last page with room stays, or rewriting one value would make and drop a page each time.
    if (page.used > 0 || (open.length === 1 && page.blockBytes <= MAX_PAGE_BYTES)) return;
    this.#close(page);
    this.#dropPage(page);
  }

  /**
   * Picks pages that are at most three quarters full and whose blocks fit into the others. Returns false, and picks none,
   * if that would free less than `minBytes`. Otherwise every block should be passed to `relocate` before `endDraining`.
   */
  beginDraining(minBytes: number): boolean {
    if (this.#freeBytes < minBytes) return false;
    const picked: Page[] = [];
    for (const sizeClass of this.#classes) {
      const open = sizeClass?.open ?? [];
      let freeSlots = open.reduce((sum, page) => sum + page.slots - page.used, 0);
      for (const page of open.toSorted((a, b) => a.used / a.slots - b.used / b.slots)) {
        if (page.used === 0 || page.used > 0.75 * page.slots || page.slots > freeSlots) continue;
        freeSlots -= page.slots;
        picked.push(page);
      }
    }
    if (picked.reduce((sum, page) => sum + page.capacityBytes, 0) < minBytes) return false;
    for (const page of picked) {
      this.#close(page);
      page.draining = true;
    }
    this.#draining = new Set(picked);
    return true;
  }

  /** Returns the block's address from now on. */
  relocate(address: number): number {
    const page = this.#pages[address >>> SLOT_BITS];
    if (!page.draining) return address;
    const moved = this.store(page.bytes, this.offset(address), this.length(address));
    this.free(address);
    return moved;
  }

  /** A page is still in use if a write under way holds an old value in it. */
  endDraining(): void {
    for (const page of this.#draining) {
      page.draining = false;
      page.openIndex = page.sizeClass.open.push(page) - 1;
    }
    this.#draining.clear();
  }

  #classFor(length: number): SizeClass {
    if (length <= MAX_EXACT_BYTES) {
      return (this.#classes[length] ??= new SizeClass(Math.max(length, MIN_BLOCK_BYTES), length));
    }
    // Eight steps to each doubling, which wastes an eighth at most.
    const stepBits = 28 - Math.clz32(length - 1);
    const steps = ((length - 1) >>> stepBits) + 1;
    return (this.#classes[MAX_EXACT_BYTES + stepBits * 8 + steps] ??= new SizeClass(steps * 2 ** stepBits, VARIOUS));
  }

  /** Each page doubles its class, so that a small tree takes little. */
  #addPage(sizeClass: SizeClass): Page {
    const wanted = Math.max(sizeClass.slots, MIN_PAGE_BYTES / sizeClass.blockBytes);
    const slots = Math.ceil(Math.min(wanted, MAX_SLOTS, MAX_PAGE_BYTES / sizeClass.blockBytes));
    const page = new Page(this.#freeIds.pop() ?? this.#pages.length, sizeClass, slots, this.#arenas);
    this.#pages[page.id] = page;
    page.openIndex = sizeClass.open.push(page) - 1;
    sizeClass.slots += slots;
    this.#freeBytes += page.capacityBytes;
    return page;
  }

  #close(page: Page): void {
    const open = page.sizeClass.open;
    const last = open[open.length - 1];
    open[page.openIndex] = last;
    last.openIndex = page.openIndex;
    open.pop();
  }

  #dropPage(page: Page): void {
    this.#draining.delete(page);
    page.sizeClass.slots -= page.slots;
    this.#freeBytes -= page.capacityBytes;
    this.#arenas.free(page.extent);
    this.#pages[page.id] = NO_PAGE;
    this.#freeIds.push(page.id);
  }
}
