import { once } from "node:events";
import { createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { LOOPBACK, PortPool } from "./ports.js";

function pool(): PortPool {
  const ports = new PortPool();
  onTestFinished(() => ports.release());
  return ports;
}

test("a port stays taken while nothing listens on it", async () => {
  const port = await pool().take();
  expect(await pool().take(port)).not.toBe(port);
});

test("a port on which another program listens is passed over", async () => {
  const server = createServer().listen(0, LOOPBACK);
  onTestFinished(() => void server.close());
  await once(server, "listening");
  const { port } = server.address() as { port: number };
  expect(await pool().take(port)).not.toBe(port);
});
