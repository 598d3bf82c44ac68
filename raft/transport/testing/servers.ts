import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { expect, onTestFinished, vi } from "vitest";
import type { PeerAddress } from "../../ports.js";
import { GrpcTransport, type GrpcTransportOptions } from "../index.js";

export const HOST = "127.0.0.1";

export const until = (check: () => void) => vi.waitFor(check, { timeout: 30_000, interval: 5 });

export async function startServer(id: number, options: Partial<GrpcTransportOptions> = {}, port = 0) {
  const received: { from: number; message: Buffer; replyAddress: PeerAddress | undefined }[] = [];
  const events: string[] = [];
  const warnings: string[] = [];
  const address = { host: HOST, port };
  const transport = new GrpcTransport({
    id,
    logger: { debug() {}, info() {}, error() {}, warn: (message) => warnings.push(message) },
    async listen(create) {
      const server = create().listen(port, HOST);
      await once(server, "listening");
      address.port = (server.address() as AddressInfo).port;
      return [server];
    },
    ...options,
  });
  onTestFinished(() => transport.close());
  await transport.start({
    onMessage: (from, message, replyAddress) => received.push({ from, message, replyAddress }),
    onConnected: (peer) => events.push(`up ${peer}`),
    onDisconnected: (peer) => events.push(`down ${peer}`),
  });
  return {
    id,
    transport,
    address,
    received,
    events,
    warnings,
    texts: () => received.map(({ message }) => message.toString()),
    dial: (peer: number, at: PeerAddress) => transport.setPeers(new Map([[peer, at]]), address),
    reached: (peer: number) => until(() => expect(events.at(-1)).toBe(`up ${peer}`)),
    warned: (pattern: RegExp) => until(() => expect(warnings.join("\n")).toMatch(pattern)),
  };
}

export async function connectedPair() {
  const [a, b] = [await startServer(1), await startServer(2)];
  a.dial(2, b.address);
  await a.reached(2);
  return { a, b };
}
