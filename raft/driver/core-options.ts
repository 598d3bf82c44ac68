import type { CoreOptions } from "../core/node.js";
import { drawId, type RaftOptions } from "./host.js";

/** The core counts heartbeats where the settings speak of time. */
export function coreOptions({ id, members, settings, runtime }: RaftOptions): CoreOptions {
  // The first tick after an event may come at once, so one alone would mean no time at all.
  const ticks = (durationMs: number): number => Math.max(2, Math.ceil(durationMs / settings.heartbeatIntervalMs));
  return {
    id,
    members,
    settings: {
      ...settings,
      silenceTicks: ticks(settings.electionTimeoutMaxMs) + 1,
      expiryTicks: ticks(settings.leadershipExpiryMs || settings.electionTimeoutMaxMs) + 1,
      transferTicks: ticks(settings.electionTimeoutMinMs) + 1,
      versionTicks: ticks(settings.versionDelayMs),
    },
    wallMs: () => runtime.wallMs(),
    drawId: () => drawId(runtime),
  };
}
