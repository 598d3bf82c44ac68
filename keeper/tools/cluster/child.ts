import { type ChildProcess, spawn } from "node:child_process";
import { appendFileSync, closeSync, openSync } from "node:fs";
import { runIfOrphaned } from "./orphan-guard.js";

const STOP_TIMEOUT_MS = 20_000;

export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

interface ChildOptions {
  readonly cwd: string;
  /** Standard output and standard error are appended here. */
  readonly outputFile: string;
  readonly env?: NodeJS.ProcessEnv;
}

/** A process that cannot outlive this one. */
export class Child {
  readonly exited: Promise<Exit>;
  readonly #process: ChildProcess;

  constructor([program, ...args]: readonly string[], { cwd, outputFile, env }: ChildOptions) {
    const output = openSync(outputFile, "a");
    const child = spawn(program, args, {
      cwd,
      env: { ...process.env, ...env },
      stdio: ["ignore", output, output],
      // Ctrl-C reaches only the parent, which decides how its children stop.
      detached: process.platform !== "win32",
    });
    closeSync(output);
    if (child.pid !== undefined) child.once("exit", runIfOrphaned("kill", "-9", String(child.pid)));
    this.#process = child;
    this.exited = new Promise((resolve) => {
      child.once("exit", (code, signal) => resolve({ code, signal }));
      child.once("error", (error) => {
        appendFileSync(outputFile, `${error.message}\n`);
        resolve({ code: child.exitCode, signal: null });
      });
    });
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  get running(): boolean {
    return this.pid !== undefined && this.#process.exitCode === null && this.#process.signalCode === null;
  }

  signal(signal: NodeJS.Signals): void {
    if (this.running) this.#process.kill(signal);
  }

  /** SIGTERM, then SIGKILL if that takes too long. */
  stop(): Promise<Exit> {
    this.signal("SIGTERM");
    const timer = setTimeout(() => this.signal("SIGKILL"), STOP_TIMEOUT_MS);
    return this.exited.finally(() => clearTimeout(timer));
  }

  kill(): Promise<Exit> {
    this.signal("SIGKILL");
    return this.exited;
  }
}
