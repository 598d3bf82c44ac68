import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/** Stands between a client and one server, and breaks their connection on request. */
export async function relayClient(serverPort: number) {
  const sockets = new Set<Socket>();
  let fatalRequest: string | undefined;
  let refusing = false;
  const drop = () => sockets.forEach((socket) => socket.destroy());

  const listener = createServer((client) => {
    if (refusing) return void client.destroy();
    const server = connect(serverPort, "127.0.0.1");
    let losesReply = false;
    client.on("data", (chunk) => {
      if (fatalRequest !== undefined && chunk.includes(fatalRequest)) [losesReply, fatalRequest] = [true, undefined];
      server.write(chunk);
    });
    server.on("data", (chunk) => (losesReply ? drop() : client.write(chunk)));
    for (const socket of [client, server]) {
      sockets.add(socket.setNoDelay());
      socket.on("error", () => {}).on("close", () => void (sockets.delete(socket), client.end(), server.end()));
    }
  });
  onTestFinished(() => void (listener.close(), drop()));
  await once(listener.listen(0, "127.0.0.1"), "listening");
  return {
    address: `127.0.0.1:${(listener.address() as AddressInfo).port}`,
    /** The next request that holds this text reaches the server, and the connection then breaks. */
    loseReplyTo: (text: string) => void (fatalRequest = text),
    cut: () => void ((refusing = true), drop()),
    mend: () => void (refusing = false),
  };
}
