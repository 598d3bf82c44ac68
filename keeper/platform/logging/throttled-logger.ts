import type { Logger } from "../../../raft/ports.js";

const LINES_PER_WINDOW = 200;
const WINDOW_MS = 10_000;

/** For the lines that clients can cause, so that no client can fill the disk with them. Errors always pass. */
export function throttledLogger(logger: Logger): Logger {
  let lines = 0;
  const endWindow = (): void => {
    if (lines > LINES_PER_WINDOW) logger.warn(`Left out ${lines - LINES_PER_WINDOW} more lines about clients`);
    lines = 0;
  };
  const throttled =
    (level: "info" | "warn") =>
    (message: string): void => {
      if (lines === 0) setTimeout(endWindow, WINDOW_MS).unref();
      if (++lines <= LINES_PER_WINDOW) logger[level](message);
    };
  return {
    debug: (message) => logger.debug(message),
    info: throttled("info"),
    warn: throttled("warn"),
    error: (message) => logger.error(message),
  };
}
