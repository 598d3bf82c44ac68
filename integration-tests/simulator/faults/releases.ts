import type { Server } from "../cluster/server.js";
import { type Fault, type Mend, NOTHING_TO_MEND } from "./fault.js";

export function changeRelease(server: Server, toLastRelease: boolean): Mend | undefined {
  if (server.runsLastRelease === toLastRelease) return undefined;
  server.kill();
  server.runsLastRelease = toLastRelease;
  return () => server.start();
}

export const RELEASE_FAULTS = {
  upgrade: ({ victim }) => changeRelease(victim, false),

  "upgrade all": ({ cluster, random }) => {
    const { world, plan, servers } = cluster;
    if (!servers.some(({ runsLastRelease }) => runsLastRelease)) return undefined;
    const withinMs = random.scaled(10, plan.raft.electionTimeoutMaxMs);
    for (const server of servers)
      world.clock.after(random.between(0, withinMs), () => changeRelease(server, false)?.());
    return NOTHING_TO_MEND;
  },

  /** Also when it is too late for that. */
  "going back": ({ cluster, victim }) =>
    cluster.plan.startsOnLastRelease && !victim.forceRecovery ? changeRelease(victim, true) : undefined,

  "raise version": ({ cluster: { plan, world }, victim: { run } }) => {
    if (!plan.startsOnLastRelease || !run?.raft) return undefined;
    run.process.perform(() => void run.raft?.raiseVersion().catch(() => world.reach("raising the version refused")));
    return NOTHING_TO_MEND;
  },
} satisfies Record<string, Fault>;
