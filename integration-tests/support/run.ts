import { spawn } from "node:child_process";
import { KEEPER_PROGRAM } from "../../keeper/tools/cluster/keeper-process.js";
import { runIfOrphaned } from "../../keeper/tools/cluster/orphan-guard.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";

/** With this variable set, Node parses all its root certificates at every start. Tests bring their own. */
export const QUICK_START_ENV = { NODE_EXTRA_CA_CERTS: undefined };

export interface RunOptions {
  readonly cwd?: string;
  /** Added to this process's environment; `undefined` removes a variable. */
  readonly env?: NodeJS.ProcessEnv;
  /** All of standard input. */
  readonly input?: string;
  /** The program is killed after this long. The default is three minutes. */
  readonly timeoutMs?: number;
}

interface RunResult {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** A program that a test talks to while it runs. It cannot outlive this process. */
export class Program {
  readonly result: Promise<RunResult>;
  readonly #child;
  #ended = false;
  stdout = "";
  stderr = "";

  constructor([program, ...args]: readonly string[], { cwd, env, timeoutMs = 180_000 }: RunOptions = {}) {
    const child = spawn(program, args, { cwd, env: { ...process.env, ...env } });
    const timer = setTimeout(() => child.kill("SIGKILL"), timeoutMs);
    if (child.pid !== undefined) child.once("exit", runIfOrphaned("kill", "-9", String(child.pid)));
    child.stdout.setEncoding("utf8").on("data", (text) => (this.stdout += text));
    child.stderr.setEncoding("utf8").on("data", (text) => (this.stderr += text));
    child.stdin.on("error", () => {});
    child.on("error", (error) => (this.stderr += error.message));
    this.#child = child;
    this.result = new Promise((resolve) =>
      child.once("close", (code, signal) => {
        clearTimeout(timer);
        this.#ended = true;
        resolve({ code, signal, stdout: this.stdout, stderr: this.stderr });
      }),
    );
  }

  write(input: string): void {
    this.#child.stdin.write(input);
  }

  /** Closes standard input and waits for the program to end. */
  finish(input = ""): Promise<RunResult> {
    this.#child.stdin.end(input);
    return this.result;
  }

  /** Sends a signal and waits for the program to end. */
  kill(signal: NodeJS.Signals = "SIGKILL"): Promise<RunResult> {
    this.#child.kill(signal);
    return this.result;
  }

  /** Waits until standard output matches. */
  async waitFor(pattern: RegExp, timeoutMs?: number): Promise<RegExpExecArray> {
    const settled = () => this.#ended || pattern.test(this.stdout);
    await waitUntil(`it prints ${pattern}`, settled, timeoutMs).catch(() => {});
    const match = pattern.exec(this.stdout);
    if (!match) throw new Error(`${this.#child.spawnfile} did not print ${pattern}:\n${this.stdout}\n${this.stderr}`);
    return match;
  }
}

/** Runs a program to its end, whatever its exit code. */
export function run(command: readonly string[], options: RunOptions = {}): Promise<RunResult> {
  return new Program(command, options).finish(options.input);
}

/** The standard output of a program that must succeed. */
export async function outputOf(command: readonly string[], options?: RunOptions): Promise<string> {
  const { code, signal, stdout, stderr } = await run(command, options);
  if (code !== 0) throw new Error(`${command.join(" ")} ended with ${signal ?? code}:\n${stdout}\n${stderr}`);
  return stdout;
}

export const keeperCommand = (...args: string[]): string[] => [process.execPath, KEEPER_PROGRAM, ...args];

/** Runs `keeper ARGS` to its end, whatever its exit code. */
export function runKeeper(args: readonly string[], options?: RunOptions): Promise<RunResult> {
  return run(keeperCommand(...args), { ...options, env: { ...QUICK_START_ENV, ...options?.env } });
}
