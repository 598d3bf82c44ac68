import { fileURLToPath } from "node:url";
import { GenericContainer, Wait } from "testcontainers";
import { expect, onTestFinished, test } from "vitest";
import { outputOf, probe, runKeeper } from "../support/index.js";
import { docker, IMAGE } from "./fleet.js";

const COMPOSE_FILE = fileURLToPath(new URL("../../deploy/docker/compose.yaml", import.meta.url));

test("the image serves by itself, reads drop-ins, is not root, and stops cleanly", async () => {
  const content = "keeper_server: { coordination_settings: { quorum_reads: true } }";
  const container = await new GenericContainer(IMAGE)
    .withCopyContentToContainer([{ content, target: "/etc/keeper/keeper_config.d/reads.yaml", mode: 0o644 }])
    .withExposedPorts(2181, 9182)
    .withWaitStrategy(Wait.forHttp("/ready", 9182))
    .start();
  onTestFinished(async () => void (await container.stop()));

  const shell = await container.exec(["keeper", "client", "-p", "2181", "-q", "create /a hello; get /a"]);
  expect(shell.stdout).toBe("hello\n");
  expect(await probe(container.getHost(), container.getMappedPort(2181), "conf")).toContain("quorum_reads=true");
  expect((await container.exec(["node", "-p", "fs.statSync('/proc/1').uid"])).stdout).toBe("1000\n");
  await docker("stop", "--time", "30", container.getId());
  expect(await docker("inspect", "--format", "{{.State.ExitCode}}", container.getId())).toBe("0\n");
});

test("the Compose file starts three healthy servers whose data outlives their containers", async () => {
  const compose = (...args: string[]) => outputOf(["docker-compose", "--file", COMPOSE_FILE, ...args]);
  const ask = (port: number, query: string) => runKeeper(["client", "-h", "127.0.0.1", "-p", `${port}`, "-q", query]);
  onTestFinished(async () => void (await compose("down", "--volumes")));

  await compose("up", "--wait");
  expect(await ask(2181, "create /a hello")).toMatchObject({ code: 0 });
  const backup = ["keeper", "backup", "--output", "/var/lib/keeper/keeper.backup"];
  expect(await compose("exec", "-T", "keeper-1", ...backup)).toContain("Wrote /var/lib/keeper/keeper.backup");
  await compose("down");
  await compose("up", "--wait");
  for (const port of [2182, 2183]) expect(await ask(port, "get /a")).toMatchObject({ stdout: "hello\n" });
});
