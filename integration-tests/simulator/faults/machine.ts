import type { Server } from "../cluster/server.js";
import { type Fault, type Mend, NOTHING_TO_MEND } from "./fault.js";

function kill(server: Server, powerLost: boolean): Mend | undefined {
  if (!server.run) return undefined;
  server.kill(powerLost);
  return () => server.start();
}

export const MACHINE_FAULTS = {
  kill: ({ victim }) => kill(victim, false),
  "power loss": ({ victim }) => kill(victim, true),

  "power loss everywhere": ({ cluster, random, durationMs }) => {
    for (const server of cluster.servers) server.kill(true);
    return () => cluster.servers.forEach((server) => server.startAfter(random.between(0, durationMs)));
  },

  "clean stop": ({ cluster, victim, durationMs }) => {
    if (!victim.run?.raft) return undefined;
    victim.stop(durationMs).catch((error: unknown) => cluster.world.fail(error));
    return NOTHING_TO_MEND;
  },

  pause: ({ victim }) => {
    const process = victim.run?.process;
    if (!process || process.paused) return undefined;
    process.pause();
    return () => process.resume();
  },

  "wall clock jump": ({ cluster, victim, random }) => {
    cluster.clocksAreWrong = true;
    victim.clock.wallOffsetMs = random.pick([-1, 1]) * random.scaled(100, 86_400_000);
    return NOTHING_TO_MEND;
  },

  "leadership transfer": ({ victim: { run } }) => {
    const raft = run?.raft;
    if (!raft) return undefined;
    run.process.perform(() => (raft.status().role === "leader" ? raft.yieldLeadership() : raft.requestLeadership()));
    return NOTHING_TO_MEND;
  },

  "snapshot request": ({ victim: { run } }) => {
    if (!run?.raft) return undefined;
    run.process.perform(() => run.raft?.requestSnapshot());
    return NOTHING_TO_MEND;
  },
} satisfies Record<string, Fault>;
