/** A write with every part that a rewind uses. Its last change of data may fail, and must then take the others back. */
import { extendedPart, op, type Operation } from "../../../keeper/client/operations.js";
import { OPEN_ACL } from "../../../keeper/client/records.js";
import { CreateMode, Permission } from "../../../keeper/protocol/codes.js";
import { allBut } from "./ruled-write.js";

const SCRATCH = "/brought-back";
const QUEUE = "/queue";

/** Not in the order of the ids, so that some writes ask for less than the counter has reached. */
export const sequenceOf = (id: number): number => id + ((id * 7919) % 100);

/** The reply ends with the Stat of the queue, whose ACL each such write sets twice. */
export function rewindWrite(id: number, owner: bigint, changes: readonly Operation[]): Operation {
  return op.extendedMulti([
    extendedPart.checkSubtree(SCRATCH, { nodes: 0, digest: 0 }),
    extendedPart.recreate(SCRATCH, String(id), { version: id }),
    extendedPart.recreate(`${SCRATCH}/own`, "", { mode: CreateMode.Ephemeral, owner }),
    op.delete(`${SCRATCH}/own`),
    op.delete(SCRATCH, id),
    op.createIfNotExists(QUEUE),
    extendedPart.raiseSequence(QUEUE, sequenceOf(id)),
    op.setAcl(QUEUE, allBut(Permission.Create)),
    ...changes,
    op.setAcl(QUEUE, OPEN_ACL),
  ]);
}
