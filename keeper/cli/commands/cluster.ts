import { relative, resolve } from "node:path";
import { createInterface } from "node:readline";
import { Command } from "commander";
import { KEEPER_PROGRAM, type KeeperProcess } from "../../tools/cluster/keeper-process.js";
import { openPlayground, type PlaygroundServer } from "../../tools/cluster/playground.js";
import { isFree } from "../../tools/cluster/ports.js";

const STOP_SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

export function defineCommand(): Command {
  return new Command()
    .description("Run three servers on this machine, each with its dashboard, until Ctrl-C.")
    .option("--dir <folder>", "where the servers keep their configs, data and output", "keeper-cluster")
    .action(({ dir }: { dir: string }) => runCluster(resolve(dir)));
}

/** A path that can be pasted into a shell in the working folder. */
function shown(path: string): string {
  const near = relative(".", path);
  const text = near === "" || near.startsWith("..") ? path : near;
  return /^[\w./:\\-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`;
}

async function runCluster(root: string): Promise<void> {
  const playground = await openPlayground(root);
  const servers = playground.map(({ server }) => server);
  let stopping = false;
  const stopRequested = new Promise<void>((stop) => {
    // Not `once`: on Ctrl-C both the terminal and npm send the signal.
    for (const signal of STOP_SIGNALS) process.on(signal, () => stop());
  });
  const input = createInterface({ input: process.stdin, terminal: false });

  function reportExit(server: KeeperProcess): void {
    void server.exited.then(({ code, signal }) => {
      if (stopping) return;
      console.log(`\nServer ${server.id} has ended (${signal ?? `exit code ${code}`}).`);
      if (code) console.log(server.lastOutput(5));
      console.log("To start it again, press Enter here, or run this in another terminal:");
      console.log(`  node ${shown(KEEPER_PROGRAM)} --config ${shown(server.configFile)}`);
    });
  }

  async function startAgain(server: KeeperProcess): Promise<void> {
    // If the port is in use, the user has started this server by hand, and it is left alone.
    if (!(await isFree(server.port)) || server.running || stopping) return;
    server.launch();
    reportExit(server);
    console.log(`Server ${server.id} is starting again, with pid ${server.pid}.`);
  }

  try {
    for (const server of servers) server.launch();
    const serving = Promise.all(servers.map((server) => server.waitServing()));
    if (!(await Promise.race([serving, stopRequested]))) return;
    console.log(await describe(playground, root));
    servers.forEach(reportExit);
    input.on("line", () => servers.forEach((server) => void startAgain(server)));
    await stopRequested;
  } finally {
    stopping = true;
    input.close();
    await Promise.all(servers.map((server) => server.stop()));
  }
}

async function describe(playground: readonly PlaygroundServer[], root: string): Promise<string> {
  const rows = await Promise.all(
    playground.map(async ({ server, httpPort }) => {
      const dashboard = httpPort === undefined ? "" : `http://${server.host}:${httpPort}/dashboard`;
      const role = ((await server.role()) ?? "").padEnd(8);
      return `  server ${server.id}  ${role}  ${server.address}  pid ${String(server.pid).padEnd(7)}  ${dashboard}`;
    }),
  );
  return `Three servers are running.

${rows.join("\n")}

Connect string: ${playground.map(({ server }) => server.address).join(",")}
A shell:        node ${shown(KEEPER_PROGRAM)} client -p ${playground[0].server.port}
Data and logs:  ${shown(root)}

Try kill -9 on the leader's pid. Ctrl-C stops all three.`;
}
