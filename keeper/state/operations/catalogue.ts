/** The requests about one path, by opcode. */
import { CHECKS } from "./check.js";
import { CREATIONS } from "./create.js";
import { GETS } from "./get.js";
import { LISTS } from "./list.js";
import type { ReadOperation, WriteOperation } from "./operation.js";
import { REMOVALS } from "./remove.js";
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

export const READS: ReadonlyMap<number, ReadOperation> = new Map<number, ReadOperation>([
  ...GETS,
  ...LISTS,
  ...WATCH_REQUESTS,
  ...CHECKS.map(([opcode, check]): [number, ReadOperation] => [opcode, { ...check, partType: undefined }]),
]);
