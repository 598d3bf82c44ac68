export const NO_BYTES: Buffer = Buffer.alloc(0);

let viewed = NO_BYTES;
let view = new DataView(NO_BYTES.buffer);

/** The last view is kept, since the requests of an entry and the nodes of a chunk all lie in one buffer. */
export function viewOf(bytes: Buffer): DataView {
  if (bytes !== viewed) {
    viewed = bytes;
    view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }
  return view;
}

/** A copy to keep. `Buffer.from` would pin a whole block of Node's shared pool for as long as the copy lives. */
export function keptCopy(bytes: Uint8Array, start = 0, end = bytes.length): Buffer {
  const copy = Buffer.alloc(end - start);
  copy.set(bytes.subarray(start, end));
  return copy;
}

export function sameBytes(
  left: Uint8Array,
  leftAt: number,
  right: Uint8Array,
  rightAt: number,
  count: number,
): boolean {
  for (let index = 0; index < count; index++) {
    if (left[leftAt + index] !== right[rightAt + index]) return false;
  }
  return true;
}
