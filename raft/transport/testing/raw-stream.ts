import { once } from "node:events";
import { connect, type IncomingHttpHeaders } from "node:http2";
import { onTestFinished } from "vitest";
import type { PeerAddress } from "../../ports.js";

/** Calls server 2 as server 1 would, without the transport. `greeting` replaces headers. */
export function rawStream({ host, port }: PeerAddress, greeting: Record<string, string>) {
  const session = connect(`http://${host}:${port}`).on("error", () => {});
  onTestFinished(() => session.destroy());
  const stream = session.request({
    ":method": "POST",
    ":path": "/keeper.raft.Peer/Exchange",
    "content-type": "application/grpc",
    ...{ "keeper-protocol": "1", "keeper-from": "1", "keeper-to": "2", "keeper-lane": "control" },
    ...greeting,
  });
  const response = once(stream, "response").then(([headers]) => headers as IncomingHttpHeaders);
  return { session, stream: stream.on("error", () => {}).resume(), response };
}
