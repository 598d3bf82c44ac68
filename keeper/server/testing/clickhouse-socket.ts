import { BLOCK_HEADER_BYTES, blockLength, packBlock, unpackBlock } from "../../protocol/compression/block.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import { get, TIMEOUT_MS } from "./rig.js";

/** A client of a `Rig` that connects and frames as ClickHouse does. */
export class ClickHouseSocket {
  remote = "127.0.0.1:2";
  identities = [];
  unsentBytes = 0;
  paused = false;
  closed = false;
  #rig;
  #switches;
  #xid = 0;
  #received = [];

  constructor(rig, switches = {}) {
    const { xid64 = false, compression = false, tracing = false } = (this.#switches = switches);
    this.#rig = rig;
    this.events = rig.replica.clients.accept(this);
    const handshake = new Writer().int(45).int(tracing ? 12 : xid64 ? 11 : compression ? 10 : 0);
    if (tracing) handshake.bool(xid64);
    if (tracing || xid64) handshake.bool(compression);
    this.events.onData(handshake.long(0).int(TIMEOUT_MS).long(0).buffer(Buffer.alloc(16)).bool(true).take());
    rig.settle();
    this.version = this.#received.shift().readInt32BE(4);
    this.ask(get("/keeper/feature_flags"));
  }

  write = (bytes) => this.#received.push(bytes);
  pause = () => (this.paused = true);
  resume = () => (this.paused = false);
  end = () => (this.closed = true);
  destroy = () => (this.closed = true);

  /** The bytes of a request before any packing. `context` is the text of a tracing context. */
  frame([opcode, writeBody, context]) {
    const writer = new Writer();
    const frame = writer.beginFrame();
    if (this.#switches.xid64) writer.int(7);
    writeBody(writer.int(++this.#xid).int(opcode));
    writer.endFrame(frame);
    if (this.#switches.tracing) writer.bool(context !== undefined).raw(Buffer.from(context ?? ""));
    return writer.take();
  }

  encode(request) {
    const bytes = this.frame(request);
    if (!this.#switches.compression) return bytes;
    const blocks = [];
    for (let at = 0; at < bytes.length; at += 2 ** 20) blocks.push(packBlock(bytes.subarray(at, at + 2 ** 20)));
    return Buffer.concat(blocks);
  }

  ask(...requests) {
    this.events.onData(Buffer.concat(requests.map((request) => this.encode(request))));
    this.#rig.settle();
    return this.takeReplies();
  }

  /** Each reply so far: its error, or the data of a get, or "ok". Throws if a block holds bytes of two frames. */
  takeReplies() {
    const stream = new Reader(Buffer.concat(this.#received.splice(0)));
    const replies = [];
    while (stream.remaining > 0) {
      const reply = new Reader(this.#switches.compression ? unpackFrame(stream) : stream.buffer());
      reply.skip(this.#switches.xid64 ? 16 : 12);
      replies.push(reply.int() || (reply.remaining > 72 ? reply.string() : "ok"));
    }
    return replies;
  }
}

function unpackFrame(stream) {
  const next = () =>
    unpackBlock(stream.raw(blockLength(stream.bytes.subarray(stream.offset, stream.offset + BLOCK_HEADER_BYTES))));
  const pieces = [next()];
  let missing = 4 + pieces[0].readInt32BE() - pieces[0].length;
  for (; missing > 0; missing -= pieces.at(-1).length) pieces.push(next());
  if (missing < 0) throw new Error("a block holds bytes of two frames");
  return Buffer.concat(pieces).subarray(4);
}
