import { startRaft } from "last-release";
import type { RaftOptions } from "../../../raft/start.js";
import type { Raft } from "../../../raft/types.js";

/** The last release's Raft under today's application, which must finish each entry in one call. */
export async function startLastRelease(options: RaftOptions): Promise<Raft> {
  const raft = await startRaft(options);
  const status = raft.status.bind(raft);
  const confirm = raft.confirm.bind(raft);
  raft.status = () => Object.assign(status(), { clusterVersion: 1, newestVersion: 1, diskHangs: false });
  raft.confirm = (note, done, answered) =>
    confirm(note, (answer) => {
      answered?.(answer);
      done(answer);
    });
  raft.raiseVersion = () => Promise.reject(new Error("this release has no such command"));
  return raft;
}
