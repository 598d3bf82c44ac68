import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Child, type Exit } from "./child.js";
import { LOOPBACK } from "./ports.js";
import { parseTable, probe } from "./probe.js";
import { waitUntil } from "./wait.js";

const QUOTED_LINES = 20;

/** A server on this machine that answers four-letter commands. It keeps its folder and port across restarts. */
export abstract class LocalServer {
  readonly host = LOOPBACK;
  readonly outputFile: string;
  /** Added to the environment at the next launch. */
  env: NodeJS.ProcessEnv = {};
  #child: Child | undefined;

  constructor(
    readonly id: number,
    readonly dir: string,
    readonly port: number,
  ) {
    mkdirSync(dir, { recursive: true });
    this.outputFile = join(dir, "output.log");
  }

  abstract command(): string[];

  get address(): string {
    return `${this.host}:${this.port}`;
  }

  get pid(): number | undefined {
    return this.#child?.pid;
  }

  get running(): boolean {
    return this.#child?.running ?? false;
  }

  /** Settles when the process launched last has ended. */
  get exited(): Promise<Exit> {
    return this.#launched().exited;
  }

  /** Starts the process without waiting for it to serve. */
  launch(...flags: string[]): void {
    if (this.running) throw new Error(`server ${this.id} is already running`);
    this.#child = new Child([...this.command(), ...flags], {
      cwd: this.dir,
      outputFile: this.outputFile,
      env: this.env,
    });
  }

  signal(signal: NodeJS.Signals): void {
    this.#launched().signal(signal);
  }

  async stop(): Promise<Exit | undefined> {
    return this.#child?.stop();
  }

  async kill(): Promise<Exit | undefined> {
    return this.#child?.kill();
  }

  ask(word: string, timeoutMs?: number): Promise<string> {
    return probe(this.host, this.port, word, timeoutMs);
  }

  /** Empty while the server is not serving. */
  async mntr(timeoutMs?: number): Promise<Record<string, string | undefined>> {
    return parseTable(await this.ask("mntr", timeoutMs));
  }

  /** leader, follower, observer or standalone; undefined while the server is not serving. */
  async role(timeoutMs?: number): Promise<string | undefined> {
    return (await this.mntr(timeoutMs)).zk_server_state;
  }

  waitListening(): Promise<void> {
    return this.#waitWhileRunning("listens", async () => (await this.ask("ruok")) === "imok");
  }

  waitServing(timeoutMs?: number): Promise<void> {
    return this.#waitWhileRunning("serves", () => this.role(), timeoutMs);
  }

  /** All that the server has printed, over all its launches. */
  output(): string {
    return existsSync(this.outputFile) ? readFileSync(this.outputFile, "utf8") : "";
  }

  lastOutput(lines = QUOTED_LINES): string {
    return this.output().trimEnd().split("\n").slice(-lines).join("\n");
  }

  async #waitWhileRunning(state: string, check: () => Promise<unknown>, timeoutMs?: number): Promise<void> {
    try {
      await waitUntil(`server ${this.id} ${state}`, async () => !this.running || (await check()), timeoutMs);
      if (!this.running) throw new Error(`server ${this.id} has exited`);
    } catch (cause) {
      throw new Error(`${(cause as Error).message}; its last output:\n${this.lastOutput()}`, { cause });
    }
  }

  #launched(): Child {
    if (!this.#child) throw new Error(`server ${this.id} was never launched`);
    return this.#child;
  }
}
