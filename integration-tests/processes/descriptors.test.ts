import { execFileSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { connect } from "../../keeper/client/index.js";
import { clientOf } from "../support/clients.js";
import { startKeeper, waitUntil } from "../support/index.js";
import { Wire } from "../support/wire.js";

const onLinux = process.platform === "linux";
const withOpenFiles = (limit: number) => ["sh", "-c", `ulimit -n ${limit} && exec "$@"`, "sh"];

test.each([
  { limit: "max_connections", allowed: 20, max_connections: 20, wrapper: [], reason: "max_connections is 20" },
  ...(onLinux
    ? [
        {
          limit: "the limit on open files",
          allowed: 68,
          max_connections: undefined,
          wrapper: withOpenFiles(420),
          reason: "the limit of 420 open files allows 68 connections",
        },
      ]
    : []),
])("clients beyond $limit are closed, and the others and the probes go on", async (options) => {
  const { allowed, wrapper, reason, max_connections } = options;
  const cluster = await startKeeper({ start: false, root: { max_connections } });
  const [server] = cluster.servers;
  const http = { host: server.host, port: await cluster.ports.take() };
  server.configure({ keeperServer: { http_control: { port: http.port } } });
  server.wrapper = wrapper;
  await server.start();
  const client = await clientOf(server);
  const idle: Wire[] = [];
  for (let count = 0; count < 150; count++) idle.push(await Wire.open(server), await Wire.open(http));
  // Idle connections take no client's place.
  const wires = [];
  for (let count = 1; count < allowed; count++) wires.push(await Wire.withSession(server));
  await expect(Wire.withSession(server)).rejects.toThrow(/closed/);
  await waitUntil("the log has the reason", () => server.output().includes(reason));

  expect(await server.ask("ruok")).toBe("imok");
  expect((await fetch(`http://${http.host}:${http.port}/ready`)).status).toBe(200);
  await expect.poll(() => idle.filter((wire) => !wire.socket.closed).length).toBeLessThanOrEqual(32 + 64);
  await client.create("/served");

  wires[0].socket.destroy();
  await (await waitUntil("there is room", () => connect({ port: server.port }).catch(() => undefined))).close();
});

test.runIf(onLinux)("a server that has no descriptor left for a while lives on", async () => {
  const [server] = (await startKeeper()).servers;
  const client = await clientOf(server);
  const limitOpenFiles = (limit: number) => execFileSync("prlimit", [`--pid=${server.pid}`, `--nofile=${limit}:`]);
  limitOpenFiles(3);
  // The server looks at its memory several times meanwhile, which opens a file.
  await sleep(400);
  limitOpenFiles(1024);
  await client.create("/served");
});
