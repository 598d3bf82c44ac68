const KIB = 1024;
const MIB = 2 ** 20;

/** How much of this server's memory clients may hold, in bytes. Settings can only lower these. */
export interface Allowances {
  /** Replies and events that clients have not read. */
  readonly replyBytes: number;
  /** Requests that have been taken in and not answered. */
  readonly requestBytes: number;
  /** One write. */
  readonly writeBytes: number;
  /** Input that has arrived from connections that must wait. */
  readonly inputBytes: number;
  readonly watchBytes: number;
  readonly aclBytes: number;
  readonly sessionBytes: number;
  /** A count. */
  readonly connections: number;
}

export const UNLIMITED: Allowances = {
  replyBytes: Infinity,
  requestBytes: Infinity,
  writeBytes: Infinity,
  inputBytes: Infinity,
  watchBytes: Infinity,
  aclBytes: Infinity,
  sessionBytes: Infinity,
  connections: Infinity,
};

export interface Capacity {
  /** The machine's memory, or the container's. */
  readonly memoryBytes: number;
  readonly softLimitBytes: number;
  readonly heapLimitBytes: number;
}

export interface Usage {
  /** All that the process holds, the others included. */
  readonly totalBytes: number;
  /** The part of that which stays when buffers have been sent and collected. */
  readonly lastingBytes: number;
  /** Replies, requests and input together. */
  readonly bufferBytes: number;
  readonly watchBytes: number;
  readonly aclBytes: number;
  readonly sessionBytes: number;
}

/** With no room at all, an operator must still be able to connect, list and delete. */
const MIN_BUFFER_BYTES = 16 * MIB;
const MIN_WRITE_BYTES = 2 * MIB;
const MIN_HEAP_BYTES = 4 * MIB;
const MIN_CONNECTIONS = 1024;
/**
 * A write is copied from the socket's chunks into a frame, a batch, an entry, a message to each peer, LevelDB's record,
 * batch and table, and the tree, and the copies stay until they are collected.
 */
const COPIES_OF_WRITE = 16;

/** The resident size that is never to be passed, and the point halfway to it from the soft limit. */
export function marksOf({ memoryBytes, softLimitBytes }: Capacity): { ceilingBytes: number; alarmBytes: number } {
  const ceilingBytes = Math.min(1.25 * softLimitBytes, memoryBytes);
  return { ceilingBytes, alarmBytes: (Math.min(softLimitBytes, ceilingBytes) + ceilingBytes) / 2 };
}

/** Shares out what the tree leaves. Whatever one kind takes shrinks the shares of the others at the next look. */
export function allowancesFor(capacity: Capacity, usage: Usage): Allowances {
  const { ceilingBytes, alarmBytes } = marksOf(capacity);
  const memoryBytes = Math.min(capacity.memoryBytes, capacity.softLimitBytes);
  // V8's limit includes the young generation, where nothing can stay.
  const heapBytes = 0.75 * capacity.heapLimitBytes;
  const bufferRoom = Math.min(memoryBytes, ceilingBytes - usage.totalBytes + usage.bufferBytes);
  const buffers = (bytes: number): number => Math.floor(Math.max(bytes, MIN_BUFFER_BYTES));
  const writes = (roomBytes: number): number => Math.floor(Math.max(roomBytes / COPIES_OF_WRITE, MIN_WRITE_BYTES));
  // Three kinds grow into the same room, and stop at the alarm mark, so that the rest is left for buffers.
  const growth = (alarmBytes - usage.totalBytes) / 3;
  const heap = (share: number, heldBytes: number): number =>
    Math.floor(Math.max(Math.min(share * heapBytes, (share * memoryBytes) / 2, heldBytes + growth), MIN_HEAP_BYTES));
  return {
    replyBytes: buffers(bufferRoom / 4),
    // Small requests are mostly heap.
    requestBytes: Math.min(writes(bufferRoom), heapBytes / 5),
    // Garbage and the C allocator's gaps can be used again only in part, so half of the copies need fresh room.
    writeBytes: writes(Math.min(ceilingBytes - usage.lastingBytes, 2 * (ceilingBytes - usage.totalBytes))),
    inputBytes: buffers(bufferRoom / 4),
    watchBytes: heap(0.4, usage.watchBytes),
    aclBytes: heap(0.1, usage.aclBytes),
    sessionBytes: heap(0.1, usage.sessionBytes),
    connections: Math.floor(Math.max(Math.min(memoryBytes / (48 * KIB), heapBytes / (24 * KIB)), MIN_CONNECTIONS)),
  };
}
