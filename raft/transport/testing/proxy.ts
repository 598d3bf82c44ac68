import { once } from "node:events";
import { connect, createServer, type AddressInfo, type Socket } from "node:net";
import { expect, onTestFinished } from "vitest";
import type { Lane, PeerAddress } from "../../ports.js";
import { HOST, startServer, until } from "./servers.js";

interface Pair {
  readonly near: Socket;
  readonly far: Socket;
  frozen: boolean;
  /** Read from a frozen pair's caller, and not passed on. */
  held: Buffer;
  /** All that the caller has sent. */
  bytes: number;
}

/** Stands between a caller and `target`, to hold back or cut their connections. */
export async function startProxy(target: PeerAddress, { frozen = false } = {}) {
  const pairs = new Set<Pair>();
  const lanes = new Map<Lane, Pair>();
  let answersPass = false;
  const server = createServer({ noDelay: true }, (near) => {
    const far = connect({ ...target, noDelay: true });
    const pair = { near, far, frozen, held: Buffer.alloc(0), bytes: 0 };
    pairs.add(pair);
    near.on("data", (chunk) => {
      pair.bytes += chunk.length;
      if (pair.frozen) pair.held = Buffer.concat([pair.held, chunk]);
      else far.write(chunk);
    });
    far.on("data", (chunk) => (!pair.frozen || answersPass) && near.write(chunk));
    near.on("error", () => {}).on("close", () => (pairs.delete(pair), pair.frozen || far.end()));
    far.on("error", () => {}).on("close", () => pair.frozen || near.end());
    onTestFinished(() => void (near.destroy(), far.destroy()));
  }).listen(0, HOST);
  await once(server, "listening");
  onTestFinished(() => void server.close());
  const select = (lane?: Lane) => (lane === undefined ? [...pairs] : [lanes.get(lane)!]);
  return {
    address: { host: HOST, port: (server.address() as AddressInfo).port },
    connections: () => pairs.size,
    /** Call it once the bulk lane has carried more than the control lane. */
    tellLanesApart(): void {
      const [bulk, control] = [...pairs].sort((a, b) => b.bytes - a.bytes);
      lanes.set("bulk", bulk).set("control", control);
    },
    /** Nothing passes any more, not even the news that one end has closed. New connections work. */
    freeze: (lane?: Lane) => select(lane).forEach((pair) => (pair.frozen = true)),
    /** Lets so many of the caller's bytes through on each frozen connection, and from now on all of the callee's. */
    trickle(bytes: number): void {
      answersPass = true;
      for (const pair of pairs) {
        pair.far.write(pair.held.subarray(0, bytes));
        pair.held = pair.held.subarray(bytes);
      }
    },
    /** Stops reading from the callee, whose socket then fills. Returns the way to go on. */
    stallAnswers(): () => void {
      for (const { far } of pairs) far.pause();
      return () => pairs.forEach(({ far }) => far.resume());
    },
    cut(lane?: Lane, where?: "at the callee"): void {
      for (const pair of select(lane)) {
        pair.frozen = true;
        pair.far.destroy();
        if (where === undefined) pair.near.destroy();
      }
    },
  };
}

/** Server 1 has a link to server 2. */
export async function pairThroughProxy() {
  const [a, b] = [await startServer(1), await startServer(2)];
  const proxy = await startProxy(b.address);
  a.dial(2, proxy.address);
  await a.reached(2);
  a.transport.send(2, "bulk", Buffer.alloc(1000));
  await until(() => expect(b.received).toHaveLength(1));
  b.received.length = 0;
  proxy.tellLanesApart();
  return { a, b, proxy };
}

/** Each has dialled the other, server 2 through the proxy. */
export async function mutualPair() {
  const [a, b] = [await startServer(1), await startServer(2)];
  const proxy = await startProxy(a.address);
  a.dial(2, b.address);
  b.dial(1, proxy.address);
  await a.reached(2);
  await b.reached(1);
  return { a, b, proxy };
}
