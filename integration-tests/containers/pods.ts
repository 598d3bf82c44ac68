// Containers as an operator or chart would run them. There is no kubelet here, so the tests play its part.
import { randomUUID } from "node:crypto";
import { chmodSync, mkdirSync, renameSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { onTestFinished } from "vitest";
import { type Client, connect } from "../../keeper/client/index.js";
import { parseTable, probe, run, temporaryDir, waitUntil } from "../support/index.js";
import { docker, IMAGE, showLogOnFailure } from "./fleet.js";

export const CLIENT_PORT = 2181;

/** A folder to mount, which any user can read. */
export class Mount {
  readonly dir = temporaryDir();

  constructor(files: Record<string, string> = {}, mode = 0o755) {
    chmodSync(this.dir, mode);
    for (const [name, text] of Object.entries(files)) this.write(name, text);
  }

  write(name: string, text: string): void {
    const path = join(this.dir, name);
    mkdirSync(dirname(path), { recursive: true, mode: 0o755 });
    writeFileSync(`${path}.tmp`, text, { mode: 0o755 });
    renameSync(`${path}.tmp`, path);
  }
}

export interface PodSpec {
  readonly env?: Record<string, string>;
  /** By their path in the container. */
  readonly mounts?: Record<string, Mount>;
  readonly user?: string;
  /** Takes the place of the entry point. */
  readonly command?: string;
  readonly args?: string[];
}

export class Pod {
  readonly port = CLIENT_PORT;

  constructor(
    readonly id: string,
    readonly host: string,
  ) {}

  exec(...command: string[]) {
    return run(["docker", "exec", this.id, ...command]);
  }

  async passes(script: string): Promise<boolean> {
    return (await this.exec("/bin/bash", "-ec", script)).code === 0;
  }

  async mntr(): Promise<Record<string, string | undefined>> {
    return parseTable(await probe(this.host, this.port, "mntr").catch(() => ""));
  }

  async waitServing(): Promise<void> {
    await waitUntil(`${this.host} serves`, () =>
      probe(this.host, this.port, "srvr").then(
        (text) => text.includes("Mode: "),
        () => false,
      ),
    );
  }

  async withClient<T>(use: (client: Client) => Promise<T>): Promise<T> {
    const client = await connect({ host: this.host, port: this.port });
    return use(client).finally(() => client.destroy());
  }

  async create(path: string): Promise<void> {
    await this.waitServing();
    await this.withClient((client) => client.create(path));
  }

  /** Tries again while a change of members or leader closes connections. */
  children(): Promise<string[]> {
    const list = () => this.withClient(async (client) => (await client.sync("/"), client.getChildren("/")));
    return waitUntil(`${this.host} lists its nodes`, () => list().catch(() => undefined));
  }

  async delete(): Promise<void> {
    await docker("rm", "--force", "--volumes", this.id);
  }
}

/** Gives a function that starts pods which know each other by name. All is removed when the test ends. */
export async function podNetwork(): Promise<(name: string, spec: PodSpec) => Promise<Pod>> {
  const network = `pods-${randomUUID()}`;
  await docker("network", "create", "--internal", network);
  onTestFinished(async () => void (await docker("network", "rm", network)));
  return async (name, { env = {}, mounts = {}, user, command, args = [] }) => {
    const flags = [
      ...["--read-only", "--tmpfs", "/tmp", "--network", network, "--network-alias", name, "--hostname", name],
      ...Object.entries(env).flatMap(([variable, value]) => ["--env", `${variable}=${value}`]),
      ...Object.entries(mounts).flatMap(([path, { dir }]) => ["--volume", `${dir}:${path}`]),
      ...(user === undefined ? [] : ["--user", user]),
      ...(command === undefined ? [] : ["--entrypoint", command]),
    ];
    const id = (await docker("run", "--detach", ...flags, IMAGE, ...args)).trim();
    onTestFinished(async () => void (await run(["docker", "rm", "--force", "--volumes", id])));
    showLogOnFailure(name, id);
    const address = await docker("inspect", "--format", "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}", id);
    return new Pod(id, address.trim());
  };
}

/** A volume that any user can write. */
export const emptyVolume = (): Mount => new Mount({}, 0o777);
