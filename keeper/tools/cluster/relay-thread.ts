/** Carries the links between a test cluster's servers. It is a thread, so they work while the test blocks, as in `execSync`. */
import { once } from "node:events";
import { connect, createServer, type Socket } from "node:net";
import { parentPort, workerData } from "node:worker_threads";
import { LOOPBACK } from "./ports.js";
import type { Route } from "./relays.js";

const routeOf = new Map<Socket, Route>();
let isolated: readonly number[] = [];

/** A paused socket gives no reset that would tell the other end, just as a broken cable does not. */
function applyIsolation(route: Route, socket: Socket): void {
  if (isolated.includes(route.from) || isolated.includes(route.to)) socket.pause();
  else socket.resume();
}

function forward(source: Socket, sink: Socket, route: Route): void {
  routeOf.set(source, route);
  source.setNoDelay().on("data", (chunk: Buffer) => sink.write(chunk));
  source.on("error", () => sink.destroy()).on("close", () => void (routeOf.delete(source), sink.end()));
  applyIsolation(route, source);
}

for (const route of workerData as Route[]) {
  const listener = createServer((inbound) => {
    const outbound = connect(route.targetPort, LOOPBACK);
    forward(inbound, outbound, route);
    forward(outbound, inbound, route);
  });
  await once(listener.listen(route.port, LOOPBACK), "listening");
}

parentPort!.on("message", (ids: number[]) => {
  isolated = ids;
  routeOf.forEach(applyIsolation);
  parentPort!.postMessage("done");
});
