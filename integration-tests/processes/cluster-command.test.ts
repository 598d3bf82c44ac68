import { expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import {
  keeperCommand,
  parseTable,
  probe,
  runKeeper,
  startProgram,
  temporaryDir,
  waitUntil,
} from "../support/index.js";

async function startCommand(cwd: string) {
  const program = startProgram(keeperCommand("cluster"), { cwd });
  await program.waitFor(/Ctrl-C stops all three/);
  const rows = program.stdout.matchAll(/^ {2}server (\d) +(\w*) +127\.0\.0\.1:(\d+) +pid (\d+) +(\S+)$/gm);
  const servers = [...rows].map(([, id, role, port, pid, dashboard]) => ({
    id,
    role,
    port: +port,
    pid: +pid,
    dashboard,
  }));
  return { program, servers };
}

test("`keeper cluster` survives the loss of its leader, starts it again, and keeps its data", async () => {
  const cwd = temporaryDir();
  const { program, servers } = await startCommand(cwd);
  expect(servers.map(({ role }) => role).sort()).toEqual(["follower", "follower", "leader"]);
  const [follower, , leader] = servers.toSorted((a, b) => a.role.localeCompare(b.role));
  expect((await fetch(follower.dashboard)).status).toBe(200);
  // The shell tries this port before 2181.
  expect(servers.map(({ dashboard }) => new URL(dashboard).port)).not.toContain("9181");
  expect(await runKeeper(["cluster"], { cwd })).toMatchObject({ code: 1, stderr: expect.stringMatching(/is in use/) });

  const client = await connect({ port: follower.port });
  process.kill(leader.pid, "SIGKILL");
  await client.create("/kept", "yes");
  await client.close();
  await program.waitFor(new RegExp(`--config keeper-cluster/server-${leader.id}/keeper_config.xml`));
  program.write("\n");
  await waitUntil("it is back", async () => parseTable(await probe("127.0.0.1", leader.port, "mntr")).zk_server_state);

  expect(await program.kill("SIGINT")).toMatchObject({ code: 0, stderr: "" });
  for (const { port } of servers) expect(await probe("127.0.0.1", port, "ruok")).toBe("");

  const again = await startCommand(cwd);
  const reader = await connect({ port: leader.port });
  expect(String((await reader.getData("/kept")).data)).toBe("yes");
  await reader.close();
  await again.program.kill("SIGTERM");
});
