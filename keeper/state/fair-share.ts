/**
 * Whether one who holds `heldBytes` of a shared budget may take more. Alone it gets four fifths, and each further greedy
 * one four fifths of the rest, so there is room for modest ones long after the greedy are refused.
 */
export function hasFairShare(heldBytes: number, leftBytes: number): boolean {
  return heldBytes < 4 * leftBytes;
}
