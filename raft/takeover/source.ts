/** What a takeover needs of the files that another system's server has left on this host. */

/** How far a log has got, as that system's own election compares it. Equal positions must mean equal states. */
export interface Position {
  readonly epoch: number;
  readonly index: number;
}

/** The state that this server starts Raft from. */
export interface Choice {
  readonly position: Position;
  /** At least four bytes, and equal for equal states. */
  readonly hash: Buffer;
}

/** The other server is stopped before any of this is called. One asynchronous call runs at a time. */
export interface Source {
  /** An earlier run has fenced the files. */
  readonly wasFenced: boolean;
  /** The other system may note a new epoch before it has logged the writes of the earlier ones. */
  readonly epochMayRunAhead: boolean;
  /** Builds again the state that an earlier run chose, if one did. */
  recall(): Promise<Choice | undefined>;
  /** Reads the files to their end. Undefined if they cannot be converted. */
  read(): Promise<Position | undefined>;
  /** After `read`: whether the files show that the other system had a majority in a later epoch than this one. */
  outlives(epoch: number): boolean;
  /** Makes what was read durable, and keeps the other server from ever starting on these files again. */
  fence(): Promise<void>;
  /** What takes a server from `position` to the state held here. Undefined if that is no longer at hand. */
  tailAfter(position: Position): Buffer | undefined;
  /**
   * Moves the state to `position` by another server's tail, if one is given, and durably notes how, for `recall`.
   * Undefined if the tail does not fit. A later call must then still find the state that was read.
   */
  choose(position: Position, tail: Buffer | undefined): Promise<Choice | undefined>;
}

export function comparePositions(left: Position, right: Position): number {
  return left.epoch - right.epoch || left.index - right.index;
}

/**
 * Files that hold no write. The server may have lost a disk, and with it writes that it had acknowledged. An epoch alone
 * does not show that it has got them back, since it may note that first.
 */
export function isBlank({ index }: Position): boolean {
  return index === 0;
}
