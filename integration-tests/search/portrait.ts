import type { Membership } from "../../raft/core/membership.js";
import type { ServerId } from "../../raft/types.js";
import { entriesOn } from "./disk.js";
import type { Release, Server } from "./server.js";

/** All that the referee looks at in a server. Most steps leave it as it is, and so need no check. */
export interface Portrait {
  readonly id: ServerId;
  readonly release: Release;
  readonly starts: number;
  readonly listed: readonly ServerId[];
  readonly cluster: number;
  /** The history's branch, which no other shares; 0 for none. */
  readonly history: number;
  readonly folder: number;
  readonly term: number;
  readonly votedFor: ServerId | undefined;
  readonly leads: boolean;
  readonly serving: boolean;
  readonly hasTarget: boolean;
  readonly membership: Membership | undefined;
  readonly membershipIndex: number;
  readonly commitIndex: number;
  readonly log: readonly string[];
  readonly disk: readonly string[];
}

export function portraitOf({ id, release, starts, file, core, hasTarget, log, disk }: Server): Portrait {
  const { hard, serving, membership } = core.node;
  return {
    id,
    release,
    starts,
    listed: file.map((member) => member.id),
    cluster: hard.history.cluster,
    history: hard.history.branch,
    folder: hard.folder,
    term: hard.term,
    votedFor: hard.votedFor,
    leads: core.leader !== undefined,
    serving,
    hasTarget,
    membership,
    membershipIndex: core.node.log.memberships.latestIndex,
    commitIndex: core.node.log.commitIndex,
    log,
    disk: entriesOn(disk),
  };
}
