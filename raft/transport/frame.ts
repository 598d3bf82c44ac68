/** `Frame` of peer.proto. Written by hand, so that decoding copies nothing and start-up loads no schema. */

export interface Frame {
  readonly messages: readonly Buffer[];
  readonly replyAddress?: string;
}

const LENGTH_DELIMITED = 2;
const MESSAGE_TAG = (1 << 3) | LENGTH_DELIMITED;
const REPLY_ADDRESS_TAG = (2 << 3) | LENGTH_DELIMITED;
const LONGEST_FIELD_HEADER = 6;

export function encodeFrame({ messages, replyAddress }: Frame): Buffer {
  const address = replyAddress === undefined ? undefined : Buffer.from(replyAddress);
  let room = address === undefined ? 0 : LONGEST_FIELD_HEADER + address.length;
  for (const message of messages) room += LONGEST_FIELD_HEADER + message.length;

  const bytes = Buffer.allocUnsafe(room);
  let end = 0;
  for (const message of messages) end = writeField(bytes, end, MESSAGE_TAG, message);
  if (address !== undefined) end = writeField(bytes, end, REPLY_ADDRESS_TAG, address);
  return bytes.subarray(0, end);
}

function writeField(bytes: Buffer, start: number, tag: number, value: Buffer): number {
  let at = start;
  bytes[at++] = tag;
  let length = value.length;
  for (; length >= 128; length >>>= 7) bytes[at++] = (length & 127) | 128;
  bytes[at++] = length;
  bytes.set(value, at);
  return at + value.length;
}

/** Unlike protobuf, refuses unknown fields: both ends have agreed on a protocol version, which lists them all. */
export function decodeFrame(bytes: Buffer): Frame {
  const messages: Buffer[] = [];
  let replyAddress: string | undefined;
  for (let at = 0; at < bytes.length;) {
    const tag = bytes[at++];
    let length = 0;
    for (let scale = 1, byte = 128; byte >= 128; scale *= 128) {
      byte = bytes[at++];
      length += (byte & 127) * scale;
    }
    if (!(at + length <= bytes.length)) throw new Error("a field runs past the end of its frame");
    if (tag === MESSAGE_TAG) messages.push(bytes.subarray(at, at + length));
    else if (tag === REPLY_ADDRESS_TAG) replyAddress = bytes.toString("utf8", at, at + length);
    else throw new Error(`a frame has the unknown field tag ${tag}`);
    at += length;
  }
  return { messages, replyAddress };
}
