import type { Logger } from "../../../../raft/ports.js";
import type { CommittedLog, Raft } from "../../../../raft/types.js";
import type { SnapshotFolder } from "../../../../snapshot/index.js";
import { historyName } from "./layout.js";

/** The server whose data is copied. */
export interface ArchiveSource {
  readonly raft: Pick<Raft, "committed" | "status" | "requestSnapshot">;
  readonly snapshots: SnapshotFolder;
  /** By log index. It may lack the newest snapshot. */
  readonly snapshotZxids: ReadonlyMap<number, number>;
  readonly logger: Logger;
}

export function nameOfHistory({ history }: CommittedLog): string | undefined {
  return history && historyName(history);
}

/** Call it after reading and before storing, since a server can join another history at any moment. */
export function requireHistory(log: CommittedLog, name: string): void {
  if (nameOfHistory(log) !== name) throw new Error("this server has joined another history meanwhile");
}
