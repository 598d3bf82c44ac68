import { isTakeoverMessage } from "../codec/takeover.js";
import type { Transport, TransportEvents } from "../ports.js";
import type { ServerId } from "../types.js";

/**
 * Starts `transport` for a takeover, and returns it as Raft may start it later, with the streams that are open by then.
 * The takeover goes on getting its own messages, since slower servers still need its answers.
 */
export async function shareTransport(transport: Transport, takeover: TransportEvents): Promise<Transport> {
  const connected = new Set<ServerId>();
  let raft: TransportEvents | undefined;
  await transport.start({
    onMessage(from, message, replyAddress): void {
      (raft && !isTakeoverMessage(message) ? raft : takeover).onMessage(from, message, replyAddress);
    },
    onConnected(peer): void {
      connected.add(peer);
      (raft ?? takeover).onConnected(peer);
    },
    onDisconnected(peer): void {
      connected.delete(peer);
      (raft ?? takeover).onDisconnected(peer);
    },
  });
  return {
    start(events): Promise<void> {
      raft = events;
      for (const peer of connected) events.onConnected(peer);
      return Promise.resolve();
    },
    setPeers: (peers, own) => transport.setPeers(peers, own),
    send: (to, lane, message, dialledOnly) => transport.send(to, lane, message, dialledOnly),
    close: () => transport.close(),
  };
}
