import { EntryKind } from "../../../raft/types.js";
import { FEATURE_FLAGS, OpCode } from "../../protocol/codes.js";
import { Reader } from "../../protocol/reader.js";
import { Writer } from "../../protocol/writer.js";
import { Replica } from "../replica.js";

export const TIMEOUT_MS = 12_000;

const SETTINGS = {
  minSessionTimeoutMs: 1000,
  maxSessionTimeoutMs: 100_000,
  operationTimeoutMs: 10_000,
  deadSessionCheckPeriodMs: 100,
  quorumReads: false,
  autoForwarding: true,
  allowXid64: true,
  allowReconfig: false,
  compareDigests: true,
  featureFlags: Object.fromEntries(FEATURE_FLAGS.map((flag) => [flag, true])),
  writeRules: 0,
  maxRequestBytes: 2 ** 21,
  maxQueuedWrites: 1000,
  maxQueuedWriteBytes: 2 ** 24,
  maxQueuedReplyBytes: 2 ** 24,
  maxBatchWrites: Infinity,
  maxBatchBytes: 2 ** 20,
  reapPeriodMs: 250,
  reapBatchSize: 100,
  slowRequestMs: 5000,
};

/** A replica over a Raft that commits and confirms only when the test lets it, on a clock that the test moves. */
export class Rig {
  nowMs = 0;
  proposals = [];
  confirms = [];
  lines = [];
  /** While false, `settle` leaves proposals and confirmations waiting. */
  inTouch = true;
  status = {
    id: 1,
    role: "leader",
    term: 1,
    serving: true,
    recovering: false,
    clusterVersion: 1,
    members: [{ id: 1, voter: true }],
  };
  #turn = [];
  #timers = [];
  #index = 0;
  /** Entries that are not yet applied to their end. */
  #committed = [];
  /** Confirmations that wait for those. */
  #answered = [];
  #randomCounter = 0;

  constructor(settings = {}, options = {}) {
    const log = (line) => this.lines.push(line);
    this.replica = new Replica({
      settings: { ...SETTINGS, ...settings },
      logger: { debug: log, info: log, warn: log, error: log },
      ...options,
      metrics: { onRequest() {} },
      runtime: {
        monotonicMs: () => this.nowMs,
        wallMs: () => this.nowMs,
        after: (delayMs, action) => {
          const timer = { atMs: this.nowMs + delayMs, action };
          this.#timers.push(timer);
          return { cancel: () => (this.#timers = this.#timers.filter((other) => other !== timer)) };
        },
        endOfTurn: (action) => this.#turn.push(action),
        randomBytes: (count) => Buffer.alloc(count, ++this.#randomCounter),
      },
    });
    this.replica.start({
      status: () => this.status,
      propose: (payload) => this.proposals.push(payload),
      proposeAsLeader: (payload) => this.proposals.push(payload),
      confirm: (note, done, answered) =>
        this.confirms.push(() => {
          const answer = this.replica.answerNote(1, note);
          answered(answer);
          if (this.#committed.length === 0) done(answer);
          else this.#answered.push(() => done(answer));
        }),
    });
  }

  commit(payload) {
    this.#committed.push({ index: ++this.#index, term: 1, kind: EntryKind.Proposals, timeMs: this.nowMs, payload });
    if (this.#committed.length === 1) this.#apply();
  }

  /** One turn of the event loop. Returns false if there was nothing to do. */
  turn() {
    const waiting = this.inTouch ? this.proposals.length + this.confirms.length : 0;
    if (this.#turn.length + this.#committed.length + waiting === 0) return false;
    for (const action of this.#turn.splice(0)) action();
    this.#apply();
    if (!this.inTouch) return true;
    for (const payload of this.proposals.splice(0)) this.commit(payload);
    for (const confirm of this.confirms.splice(0)) confirm();
    return true;
  }

  #apply() {
    while (this.#committed.length > 0 && this.replica.apply(this.#committed[0])) this.#committed.shift();
    if (this.#committed.length === 0) for (const done of this.#answered.splice(0)) done();
  }

  settle() {
    while (this.turn());
  }

  pass(durationMs, stepMs = 100) {
    for (let passed = 0; passed < durationMs; passed += stepMs) {
      this.nowMs += stepMs;
      const due = this.#timers.filter((timer) => timer.atMs <= this.nowMs);
      this.#timers = this.#timers.filter((timer) => !due.includes(timer));
      for (const timer of due) timer.action();
      this.settle();
    }
  }

  connect({ id = 0n, password = Buffer.alloc(16), lastZxid = 0, address, readOnly = false } = {}) {
    const socket = new FakeSocket(this.replica.clients);
    if (address !== undefined) socket.identities = [{ scheme: "ip", id: address }];
    socket.events.onData(
      frame((to) => to.int(0).long(lastZxid).int(TIMEOUT_MS).bigLong(id).buffer(password).bool(readOnly)),
    );
    this.settle();
    const reply = socket.frames.shift();
    socket.session = reply && { timeoutMs: reply.long(), id: reply.bigLong(), password: reply.buffer() };
    return socket;
  }
}

class FakeSocket {
  remote = "127.0.0.1:1";
  identities = [];
  unsentBytes = 0;
  /** While false, what the server writes counts as unsent. */
  reading = true;
  paused = false;
  closed = false;
  frames = [];
  #xid = 0;
  #unframed = Buffer.alloc(0);

  constructor(clients) {
    this.events = clients.accept(this);
  }

  write(bytes) {
    if (!this.reading) this.unsentBytes += bytes.length;
    let stream = Buffer.concat([this.#unframed, bytes]);
    for (let end; stream.length >= 4 && (end = 4 + stream.readInt32BE()) <= stream.length;) {
      this.frames.push(new Reader(stream.subarray(4, end)));
      stream = stream.subarray(end);
    }
    this.#unframed = stream;
  }

  pause = () => (this.paused = true);
  resume = () => (this.paused = false);
  end = () => (this.closed = true);
  destroy = () => (this.closed = true);

  send(...requests) {
    const frames = requests.map(([opcode, body]) => frame((to) => body?.(to.int(++this.#xid).int(opcode))));
    this.events.onData(Buffer.concat(frames));
  }

  /** Each reply so far: its error, or the data of a get, or "ok". */
  takeReplies() {
    return this.frames.splice(0).map((reply) => {
      reply.skip(12);
      const error = reply.int();
      if (error !== 0) return error;
      return reply.remaining > 68 ? reply.string() : "ok";
    });
  }
}

function frame(writeBody) {
  const body = new Writer();
  writeBody(body);
  return new Writer().buffer(body.take()).take();
}

export const create = (path, data = "", mode = 0) => [
  OpCode.Create,
  (to) => to.string(path).string(data).int(1).int(31).string("world").string("anyone").int(mode),
];
export const set = (path, data, version = -1) => [OpCode.SetData, (to) => to.string(path).string(data).int(version)];
export const get = (path, watch = false) => [OpCode.GetData, (to) => to.string(path).bool(watch)];
export const sync = () => [OpCode.Sync, (to) => to.string("/")];
export const ping = () => [OpCode.Ping, () => {}];
