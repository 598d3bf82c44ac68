/**
 * Lets two servers prove to each other that they know an account's password, and ties every frame to that proof.
 *
 * Each end contributes a random nonce. From the password, both nonces and the whole greeting come two keys, one for each
 * direction. Every frame ends in a tag, an HMAC of its number and content, and the first frame each way holds nothing
 * but its tag: that is the proof. So a recording fits no other stream (the nonces differ), an end's own frames cannot
 * be sent back to it (the keys differ), and whoever passes a stream on between two servers can add nothing to it.
 */
import { createHmac, randomBytes, scryptSync, timingSafeEqual } from "node:crypto";
import type { Frame } from "./frame.js";
import type { FrameChannel } from "./lane-stream.js";

const KEY_BYTES = 32;
const NONCE = /^[\da-f]{64}$/;

export interface PeerAccount {
  readonly user: string;
  readonly password: string;
}

export interface PeerAuthentication {
  /** The account that this server calls with. Without one it proves nothing to those it calls, and asks them nothing. */
  readonly own: PeerAccount | undefined;
  /** The accounts that others may call with. */
  readonly accepted: readonly PeerAccount[];
  /** Whether a caller that names no account is refused. */
  readonly required: boolean;
}

/** What a greeting adds to ask for a challenge. */
export interface Claim {
  /** Stands for the user's name, which may hold characters that metadata cannot. */
  readonly account: string;
  readonly nonce: string;
}

export const newNonce = (): string => randomBytes(KEY_BYTES).toString("hex");
export const isNonce = (text: string): boolean => NONCE.test(text);

const hmac = (key: Buffer | string, text: string): Buffer => createHmac("sha256", key).update(text).digest();
const accountId = ({ user }: PeerAccount): string => hmac("keeper peer account", user).toString("hex");

/** The accounts' keys. Each is slow to derive, which slows down guessing a password from a recorded proof. */
export class Keyring {
  readonly required: boolean;
  readonly own: { readonly account: string; readonly key: Buffer } | undefined;
  readonly #accepted: ReadonlyMap<string, Buffer>;
  /** An unknown account is challenged like any other and fails, so a stranger learns no user's name. */
  readonly #decoy = randomBytes(KEY_BYTES);

  constructor({ own, accepted, required }: PeerAuthentication) {
    const keyOf = ({ user, password }: PeerAccount): Buffer => scryptSync(password, `keeper peer ${user}`, KEY_BYTES);
    this.required = required;
    this.own = own && { account: accountId(own), key: keyOf(own) };
    this.#accepted = new Map(accepted.map((account) => [accountId(account), keyOf(account)]));
  }

  keyOf(account: string): Buffer {
    return this.#accepted.get(account) ?? this.#decoy;
  }
}

/** The tags of one direction of one stream. */
class Tags {
  readonly #key: Buffer;
  #frames = 0;

  constructor(key: Buffer) {
    this.#key = key;
  }

  seal(frame: Frame): Frame {
    return { ...frame, messages: [...frame.messages, this.#next(frame)] };
  }

  /** The frame without its tag, or undefined if that is wrong. */
  open({ messages, replyAddress }: Frame): Frame | undefined {
    const frame = { messages: messages.slice(0, -1), replyAddress };
    const tag = messages.at(-1);
    return tag?.length === KEY_BYTES && timingSafeEqual(tag, this.#next(frame)) ? frame : undefined;
  }

  #next({ messages, replyAddress }: Frame): Buffer {
    const layout = JSON.stringify([this.#frames++, replyAddress, messages.map(({ length }) => length)]);
    const tag = createHmac("sha256", this.#key).update(layout);
    for (const message of messages) tag.update(message);
    return tag.digest();
  }
}

export interface Challenge {
  readonly role: "caller" | "callee";
  readonly key: Buffer;
  /** All that the two ends have said so far, in the same order on both. */
  readonly transcript: readonly (string | number | undefined)[];
  onProved(channel: FrameChannel): void;
  /** Nothing more comes from the channel. */
  onFailed(reason: string): void;
}

/** The caller goes first, so that a stranger who calls gets nothing to guess a password from. */
export function challenge(channel: FrameChannel, { role, key, transcript, onProved, onFailed }: Challenge): void {
  const tagsOf = (sender: Challenge["role"]): Tags => new Tags(hmac(key, JSON.stringify([sender, ...transcript])));
  const [sent, received] = [tagsOf(role), tagsOf(role === "caller" ? "callee" : "caller")];
  const prove = (): void => channel.write(sent.seal({ messages: [] }), () => undefined);
  let state: "waiting" | "proved" | "failed" = "waiting";
  let deliver: ((frame: Frame) => void) | undefined;

  channel.listen((sealed) => {
    if (state === "failed") return;
    const frame = received.open(sealed);
    if (frame === undefined) {
      const reason = state === "proved" ? "a frame was altered on its way" : "the account or its password is wrong";
      state = "failed";
      return onFailed(reason);
    }
    if (state === "proved") return deliver?.(frame);
    state = "proved";
    if (role === "callee") prove();
    onProved({
      listen: (onFrame) => void (deliver = onFrame),
      write: (plain, done) => channel.write(sent.seal(plain), done),
      end: () => channel.end(),
    });
  });
  if (role === "caller") prove();
}
