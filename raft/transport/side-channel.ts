import type { ServerId } from "../types.js";

/** The first byte of its messages. No envelope has this for its format version, and the takeover's mark is another. */
export const SIDE_MARK = 0xfe;

/** The previous release has no side channel, and would log each of its messages as garbage. */
export type Contact = "none" | "raftOnly" | "full";

/** Small messages between servers that Raft never sees. They share its streams, and so its TLS and authentication. */
export interface SideChannel {
  contactWith(peer: ServerId): Contact;
  /** Returns false, sending nothing, unless the contact is full and the stream has room. */
  send(to: ServerId, message: Buffer): boolean;
  listen(onMessage: (from: ServerId, message: Buffer) => void): void;
}
