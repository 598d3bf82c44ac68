/** Keeper servers that take the place of ZooKeeper's: the same zoo.cfg, folders and ports. */
import { Ensemble } from "../../keeper/tools/cluster/ensemble.js";
import { LocalServer } from "../../keeper/tools/cluster/local-server.js";
import { waitUntil } from "../../keeper/tools/cluster/wait.js";
import { keeperCommand, QUICK_START_ENV } from "./run.js";

interface Host {
  readonly id: number;
  readonly port: number;
  readonly configFile: string;
}

export class Successor extends LocalServer {
  readonly #configFile: string;
  /** Where the output of the last launch begins. */
  #outputStart = 0;

  constructor({ id, port, configFile }: Host, dir: string) {
    super(id, dir, port);
    this.#configFile = configFile;
    this.env = QUICK_START_ENV;
  }

  command(): string[] {
    return keeperCommand("--config", this.#configFile);
  }

  override launch(...flags: string[]): void {
    this.#outputStart = this.output().length;
    super.launch(...flags);
  }

  /** Waits until the last launch has logged this, `times` times. */
  async says(pattern: RegExp, { times = 1, timeoutMs = 120_000 } = {}): Promise<void> {
    const hasSaid = (): boolean => this.output().slice(this.#outputStart).split(pattern).length > times;
    await waitUntil(`server ${this.id} logs ${pattern}`, () => !this.running || hasSaid(), timeoutMs).catch(() => {});
    if (!hasSaid()) throw new Error(`server ${this.id} did not log ${pattern}:\n${this.lastOutput()}`);
  }
}

/** None is launched. The caller closes the ensemble. */
export function successorsOf(hosts: readonly Host[]): Ensemble<Successor> {
  const ensemble = new Ensemble<Successor>();
  for (const host of hosts) ensemble.servers.push(new Successor(host, ensemble.dirOf(host.id)));
  return ensemble;
}
