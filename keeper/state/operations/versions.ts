/**
 * Which writes may be in the log. Servers of two releases apply one log during an upgrade, so an operation in the catalogue
 * is not enough: a server that lacks it would leave the write out. CONTRIBUTING.md says how to add to these lists.
 */
import { OpCode } from "../../protocol/codes.js";

/** Each opcode that the log can hold, with the first cluster version at which it may be used. */
export const WRITE_VERSIONS: ReadonlyMap<number, number> = new Map([
  [OpCode.Close, 1],
  [OpCode.Create, 1],
  [OpCode.Delete, 1],
  [OpCode.SetData, 1],
  [OpCode.SetAcl, 1],
  [OpCode.Multi, 1],
  [OpCode.Create2, 1],
  [OpCode.Reconfig, 1],
  [OpCode.CreateContainer, 1],
  [OpCode.CreateTtl, 1],
  [OpCode.Auth, 1],
  [OpCode.CreateIfNotExists, 1],
  [OpCode.RemoveRecursive, 1],
  [OpCode.TryRemove, 1],
  [OpCode.ExtendedMulti, 2],
]);

/**
 * The parts that a multi can have, for good. A multi enters the log unread, and fails there as malformed if it has any other
 * part. Stored logs hold such multis, so a longer list would turn them into writes that no client was told of.
 */
export const MULTI_PART_OPCODES: readonly number[] = [
  OpCode.Create,
  OpCode.Delete,
  OpCode.SetData,
  OpCode.Check,
  OpCode.Create2,
  OpCode.CreateContainer,
  OpCode.CreateTtl,
  OpCode.CheckNotExists,
  OpCode.CreateIfNotExists,
  OpCode.RemoveRecursive,
  OpCode.CheckStat,
  OpCode.TryRemove,
];
