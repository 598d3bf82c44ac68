import { membershipIn } from "../../../raft/offline.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";

/** Whether the last release cannot read these folders. */
export function needsUpgrade({ storage }: Server): boolean {
  return (
    (storage.hard?.version ?? 1) > 1 || storage.log.entries.some((entry) => (membershipIn(entry)?.version ?? 1) > 1)
  );
}

/** Does what a server that refuses to start says. Returns false if it had no cause to refuse. */
export function followAdvice(cluster: Cluster, server: Server, message: string): boolean {
  const { storage } = server;
  if (message.includes("Run the version of Keeper that wrote it")) {
    if (!server.runsLastRelease) return false;
    server.kill();
    server.runsLastRelease = false;
    return true;
  }
  if (message.includes("Force recovery is refused") && server.run?.isForced) {
    server.forceRecovery = false;
    return true;
  }
  const hasLost = storage.isTampered || storage.log.copies.size > 0 || cluster.referee.histories.all.length > 1;
  if (!hasLost || !message.includes("No leader can supply what is missing")) return false;
  cluster.isMuddled = true;
  if (server.run?.isForced) server.forceRecovery = false;
  else if (message.includes("--force-recovery") && !message.includes(".snap away") && !server.runsLastRelease) {
    server.kill();
    server.wipe({ ...storage.copy(server.id), owner: undefined, hardState: undefined, damage: undefined, entries: [] });
    server.forceRecovery = true;
  } else server.wipe();
  return true;
}
