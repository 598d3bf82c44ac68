import { constants } from "node:os";
import { setImmediate as nextTurn } from "node:timers/promises";

/** SIGXCPU announces a CPU limit, and SIGPWR is how some container managers ask for a halt. */
const STOP_SIGNALS = ["SIGTERM", "SIGINT", "SIGQUIT", "SIGXCPU", "SIGPWR"] as const;
/** Log rotation sends one of these. */
const RELOAD_SIGNALS = ["SIGHUP", "SIGUSR1"] as const;
/** They mean nothing to a server, and by default they would kill it. */
const STRAY_SIGNALS = ["SIGUSR2", "SIGALRM", "SIGVTALRM", "SIGIO"] as const;

type Handler = (signal: NodeJS.Signals) => void;

function listen(signals: readonly NodeJS.Signals[], handler: Handler): void {
  for (const signal of signals) if (signal in constants.signals) process.on(signal, handler);
}

/** For the time in which the server's code is loaded, when there is nothing to reload yet. */
export function surviveHarmlessSignals(): void {
  listen([...RELOAD_SIGNALS, ...STRAY_SIGNALS], () => undefined);
}

export function handleSignals(handlers: { stop: Handler; reload: Handler; stray: Handler }): void {
  listen(STOP_SIGNALS, handlers.stop);
  listen(RELOAD_SIGNALS, handlers.reload);
  listen(STRAY_SIGNALS, handlers.stray);
}

/** A SIGUSR1 that came while Node itself was starting has opened the debugger's port. `--inspect` is left alone. */
export async function closeUnwantedDebugger(): Promise<void> {
  const nodeFlags = [...process.execArgv, process.env.NODE_OPTIONS].join(" ");
  if (!process.features.inspector || nodeFlags.includes("--inspect")) return;
  // Node acts on the signal a second time at the next turn of the event loop, which would undo an earlier close.
  await nextTurn();
  const inspector = await import("node:inspector");
  if (inspector.url() !== undefined) inspector.close();
}
