import { fileURLToPath } from "node:url";
import { startKeeper, startProgram, startZooKeeper } from "../support/index.js";
import type { Overrides } from "../support/keeper.js";
import type { RunOptions } from "../support/run.js";

export const programFile = (name: string): string => fileURLToPath(new URL(`programs/${name}`, import.meta.url));

/** PEERS_SERVER=zookeeper runs a test against Apache ZooKeeper, which shows whether a failure is the test's fault. */
export async function startThreeServers(overrides?: Overrides) {
  const start = process.env.PEERS_SERVER === "zookeeper" ? startZooKeeper : startKeeper;
  const cluster = await start({ size: 3, ...overrides });
  const leader = await cluster.leader();
  const followers = cluster.servers.filter((server) => server !== leader);
  return {
    /** The leader comes first, so that a client that tries them in order has to move when it dies. */
    servers: [leader, ...followers],
    async killLeader(): Promise<void> {
      await leader.kill();
      await cluster.leader();
      await cluster.waitServing();
    },
  };
}

type Servers = Awaited<ReturnType<typeof startThreeServers>>;

/**
 * Runs a program with a connect string as its last argument. It prints `midway` and keeps working until it reads a
 * line, which it gets once the leader has been killed and replaced. Returns the `name=value` lines that it printed.
 */
export async function runThroughFailover(
  { servers, killLeader }: { servers: readonly { address: string }[]; killLeader: Servers["killLeader"] },
  command: readonly string[],
  options?: RunOptions,
): Promise<Record<string, string>> {
  const program = startProgram([...command, servers.map((server) => server.address).join(",")], options);
  await program.waitFor(/^midway$/m, 120_000);
  await killLeader();
  const { code, signal, stdout, stderr } = await program.finish("go on\n");
  if (code !== 0) throw new Error(`${command[0]} ended with ${signal ?? code}:\n${stdout}\n${stderr}`);
  return Object.fromEntries([...stdout.matchAll(/^(\w+)=(.*)$/gm)].map(([, name, value]) => [name, value]));
}
