import { createServer } from "node:net";
import { expect, onTestFinished, test, vi } from "vitest";
import { isFree, LOOPBACK, PortPool } from "../../tools/cluster/ports.js";
import { formatAddress } from "./address.js";
import { listenOnAll } from "./listen.js";

/** Reserved for documentation, so no machine has it. */
const FOREIGN = "192.0.2.1";

async function bind(hosts: string[], listenTry: boolean) {
  const pool = new PortPool();
  onTestFinished(() => pool.release());
  const number = await pool.take();
  const logger = { debug: vi.fn(), info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const config = { listen: { hosts, listenTry }, listenBacklog: 8 };
  return { number, logger, servers: listenOnAll(config, { setting: "tcp_port", number }, logger, createServer) };
}

test("an address that cannot be bound is fatal, and frees the others", async () => {
  const { number, servers } = await bind([LOOPBACK, FOREIGN], false);
  await expect(servers).rejects.toThrow(`Cannot listen on ${FOREIGN}:${number} (tcp_port)`);
  expect(await isFree(number)).toBe(true);
});

test("listen_try forgives it and says so", async () => {
  const { number, logger, servers } = await bind([FOREIGN, LOOPBACK], true);
  const [server] = await servers;
  expect(server.address()).toMatchObject({ address: LOOPBACK, port: number });
  expect(logger.info).toHaveBeenCalledWith(expect.stringContaining(FOREIGN));
  server.close();
});

test("listen_try does not forgive all of them", async () => {
  await expect((await bind([FOREIGN], true)).servers).rejects.toThrow(FOREIGN);
});

test("listen_try does not forgive a port that another program has", async () => {
  const { number, logger, servers } = await bind([LOOPBACK], false);
  const [other] = await servers;
  onTestFinished(() => void other.close());
  const config = { listen: { hosts: ["::1", LOOPBACK], listenTry: true }, listenBacklog: 8 };
  await expect(listenOnAll(config, { setting: "tcp_port", number }, logger, createServer)).rejects.toThrow("in use");
});

test("an IPv6 address is put in brackets", () => {
  expect([formatAddress("::1", 1), formatAddress("host", 1)]).toEqual(["[::1]:1", "host:1"]);
});
