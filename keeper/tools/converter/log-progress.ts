import type { Logger } from "../../../raft/ports.js";
import type { Reporter } from "./history.js";

const PROGRESS_MS = 2000;

/** For a conversion inside a server, which has a log and no terminal. */
export function logProgress(logger: Logger): Reporter["progress"] {
  let saidAtMs = performance.now();
  return (text) => {
    if (performance.now() < saidAtMs + PROGRESS_MS) return;
    saidAtMs = performance.now();
    logger.info(`Converting: ${text()}`);
  };
}
