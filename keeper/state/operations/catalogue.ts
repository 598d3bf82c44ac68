/** The requests about one path, by opcode. */
import { OpCode } from "../../protocol/codes.js";
import { CHECKS } from "./check.js";
import { CREATIONS, RECREATE } from "./create.js";
import { GETS } from "./get.js";
import { LISTS } from "./list.js";
import type { ReadOperation, WriteOperation } from "./operation.js";
import { REMOVALS } from "./remove.js";
import { RAISE_SEQUENCE } from "./sequence.js";
import { CHECK_SUBTREE } from "./subtree-digest.js";
import { UPDATES } from "./update.js";
import { MULTI_PART_OPCODES } from "./versions.js";
import { WATCH_REQUESTS } from "./watch.js";

export const WRITES: ReadonlyMap<number, WriteOperation> = new Map<number, WriteOperation>([
  ...CREATIONS,
  ...UPDATES,
  ...REMOVALS,
  ...CHECKS,
]);

export const MULTI_PARTS: ReadonlyMap<number, WriteOperation> = new Map(
  [...WRITES].filter(([opcode]) => MULTI_PART_OPCODES.includes(opcode)),
);

/** As with a multi, stored logs hold requests that failed for an unknown part, so once released this list never grows. */
export const EXTENDED_MULTI_PARTS: ReadonlyMap<number, WriteOperation> = new Map([
  ...MULTI_PARTS,
  [OpCode.SetAcl, { ...WRITES.get(OpCode.SetAcl)!, partType: OpCode.SetAcl }],
  [OpCode.CheckSubtree, CHECK_SUBTREE],
  [OpCode.RaiseSequence, RAISE_SEQUENCE],
  [OpCode.Recreate, RECREATE],
]);

/** Undefined unless the opcode is that of a transaction. */
export function partsOf(opcode: number): ReadonlyMap<number, WriteOperation> | undefined {
  if (opcode === OpCode.Multi) return MULTI_PARTS;
  return opcode === OpCode.ExtendedMulti ? EXTENDED_MULTI_PARTS : undefined;
}

export const READS: ReadonlyMap<number, ReadOperation> = new Map<number, ReadOperation>([
  ...GETS,
  ...LISTS,
  ...WATCH_REQUESTS,
  ...CHECKS.map(([opcode, check]): [number, ReadOperation] => [opcode, { ...check, partType: undefined }]),
]);
