import { translateMonitoring } from "./monitoring.js";
import { translateAuthentication } from "./authentication.js";
import { translateModes } from "./modes.js";
import { translateQuorumAuth } from "./quorum-auth.js";
import { translateServer } from "./server.js";
import { translateTls } from "./tls.js";
import { translateTuning } from "./tuning.js";
import type { Translation } from "./translation.js";

/** One for each topic. Each takes its own keys, and sets ZooKeeper's defaults where they differ from Keeper's. */
export const TRANSLATORS: readonly ((zoo: Translation) => void)[] = [
  // The others may look at the ports and members that this one sets.
  translateServer,
  translateAuthentication,
  translateTuning,
  translateTls,
  // Looks at whether TLS guards the Raft port.
  translateQuorumAuth,
  // It adds to the list of four-letter commands, which the one before it sets.
  translateModes,
  translateMonitoring,
];
