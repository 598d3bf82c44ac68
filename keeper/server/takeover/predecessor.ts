import type { Position } from "../../../raft/takeover/source.js";
import type { LocalSettings, State } from "../../state/contract.js";

/**
 * - `empty`: it has left no data here.
 * - `unfenced`: it has, and could be started on it.
 * - `fenced`: it cannot, and Keeper may still need that data.
 * - `spent`: Keeper has had a copy of its own, so that data is out of date.
 */
export type FilesStatus = "empty" | "unfenced" | "fenced" | "spent";

/** The server of another system that Keeper replaces on this host, as its files show it. One call runs at a time. */
export interface Predecessor {
  readonly name: string;
  /** Where its data and the fence are, for messages. */
  readonly folder: string;
  readonly fenceFile: string;
  /** Of the state in memory. It must not depend on which server's files, or which of their snapshots, gave that state. */
  readonly digest: number;
  /** See `Source`. */
  readonly epochMayRunAhead: boolean;
  status(): FilesStatus;
  /** Whether any of its snapshots or logs is there, whatever the fence says. */
  hasFiles(): boolean;
  /** While that server runs: builds the state, and keeps it up to date until `stopped` is aborted. It never rejects. */
  follow?(stopped: AbortSignal): Promise<void>;
  /** Once it has stopped: brings the state to the end of its files. Rejects with the reason if they cannot be converted. */
  read(): Promise<Position>;
  /** See `Source.outlives`. */
  outlives(epoch: number): boolean;
  /** See `Source.fence`. Rejects if the files have grown since `read`. */
  fence(): Promise<void>;
  /** Fences, if need be, and makes the status `spent`. */
  markSpent(): Promise<void>;
  tailAfter(position: Position): Buffer | undefined;
  /** Returns whether it fitted. If not, the state may be spoilt until the next `read`. */
  applyTail(tail: Buffer): boolean;
  /** After a restart: builds the state that `read` and then this tail gave. */
  rebuild(tail: Buffer | undefined): Promise<void>;
  /** Hands the state over, at a zxid above all that clients can have seen by `position`. `tailAfter` goes on working. */
  finish(position: Position, local: LocalSettings): State;
  /** Lets go of all that it holds in memory. */
  release(): void;
}
