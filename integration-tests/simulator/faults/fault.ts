import type { Client } from "../clients/client.js";
import type { Cluster } from "../cluster/cluster.js";
import type { Server } from "../cluster/server.js";
import type { Random } from "../world/random.js";

export interface Scene {
  readonly cluster: Cluster;
  readonly clients: readonly Client[];
  readonly random: Random;
  readonly victim: Server;
  /** How long until the fault is mended, unless the calm comes first. */
  readonly durationMs: number;
}

export type Mend = () => void;

/** Returns undefined if it cannot strike now. */
export type Fault = (scene: Scene) => Mend | undefined;

export const NOTHING_TO_MEND: Mend = () => undefined;
