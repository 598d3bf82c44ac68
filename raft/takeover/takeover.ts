import { FormatError } from "../codec/binary.js";
import { isTakeoverMessage, type Report, type Tail, takeoverFormat, type TakeoverMessage } from "../codec/takeover.js";
import { AWAITED_SEED, takeoverSeed } from "../core/history.js";
import { findMember } from "../core/membership.js";
import { drawId } from "../driver/host.js";
import { Notices } from "../driver/notices.js";
import type { Logger, Runtime, Transport } from "../ports.js";
import type { Member, ServerId } from "../types.js";
import { nextStep, Stage, type Standing } from "./rule.js";
import { shareTransport } from "./shared-transport.js";
import { type Choice, comparePositions, type Position, type Source } from "./source.js";
import { Survey } from "./survey.js";

const TICK_MS = 100;
/** A tail can be large, so it is asked for again only after this long. */
const TAIL_RETRY_MS = 3000;
/** Servers that are stopped together should start from one state, so each gives a more advanced one this long to fence. */
const PATIENCE_MS = 200;

export interface TakeoverOptions {
  readonly id: ServerId;
  readonly members: readonly Member[];
  readonly source: Source;
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly transport: Transport;
}

export interface Outcome {
  /** For Raft, in place of the one that was given. */
  readonly transport: Transport;
  /** For Raft's `seed`. */
  readonly seedId: number;
  /** Undefined if this server must be sent a snapshot. */
  readonly choice: Choice | undefined;
}

/** Carries out the rule in `rule.ts`: asks the peers, fences, and fetches a tail. Timers only decide when it asks again. */
export class Takeover {
  readonly #options: TakeoverOptions;
  readonly #voters: readonly ServerId[];
  readonly #nonce: number;
  readonly #survey: Survey;
  readonly #notices: Notices;
  /** The nonce that each peer last asked with. */
  readonly #askers = new Map<ServerId, number>();
  readonly #uselessTails = new Set<string>();
  /** Undefined while the state is being read or changed. */
  #own: Standing | undefined;
  #tailRequest: { readonly key: string; readonly atMs: number } | undefined;
  #tail: (Tail & { readonly from: ServerId }) | undefined;
  #wake: (() => void) | undefined;
  #isDecided = false;

  constructor(options: TakeoverOptions) {
    const voters = options.members.filter(({ voter }) => voter).map(({ id }) => id);
    this.#options = options;
    this.#voters = voters.sort((left, right) => left - right);
    this.#nonce = drawId(options.runtime);
    this.#survey = new Survey(this.#nonce);
    this.#notices = new Notices(options.logger, options.runtime);
  }

  /** Resolves once Raft may start. */
  async run(): Promise<Outcome> {
    const { id, members, source } = this.#options;
    const transport = await shareTransport(this.#options.transport, {
      onMessage: (from, bytes) => this.#receive(from, bytes),
      onConnected: (peer) => this.#ask(peer),
      onDisconnected: (peer) => this.#survey.forget(peer),
    });
    const addresses = new Map(members.map(({ id, host, port }) => [id, { host, port }]));
    const own = addresses.get(id);
    addresses.delete(id);
    transport.setPeers(addresses, own);
    this.#tick();
    const choice = await source
      .recall()
      .then((recalled) => recalled ?? this.#decide())
      .finally(() => (this.#isDecided = true));
    if (choice) this.#stand(Stage.Started, choice.position);
    return { transport, seedId: choice ? takeoverSeed(choice.position.epoch, choice.hash) : AWAITED_SEED, choice };
  }

  /** Stops answering. To be called before the source lets go of its tail. */
  retire(): void {
    this.#own = undefined;
  }

  async #decide(): Promise<Choice | undefined> {
    const { members, source, runtime } = this.#options;
    const position = await source.read();
    let own = this.#stand(source.wasFenced ? Stage.Fenced : Stage.Waiting, position);
    let patientUntilMs = 0;
    for (;;) {
      const { standings: peers, holdings, seedEpochs } = this.#survey;
      const hasNoTail = (peer: Standing): boolean => this.#uselessTails.has(keyOf(peer.id, peer.position));
      const step = nextStep({ members, own, peers, holdings, seedEpochs, hasNoTail, source });
      if (step.kind === "fence") {
        await source.fence();
        own = this.#stand(Stage.Fenced, position);
        patientUntilMs = runtime.monotonicMs() + PATIENCE_MS;
        continue;
      }
      if (step.kind === "join") return undefined;
      if (step.kind === "wait") {
        this.#notices.log({ level: "info", text: `Waiting to take over: ${step.reason}`, topic: step.reason });
      } else if (position && !(runtime.monotonicMs() < patientUntilMs && this.#expectsBetter(position))) {
        if (step.kind === "start") return source.choose(position, undefined);
        const tail = this.#takeTail(step.from, position);
        if (tail) {
          const choice = await this.#follow(tail);
          if (choice) return choice;
          continue;
        }
      }
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
  }

  #expectsBetter(own: Position): boolean {
    const { standings } = this.#survey;
    if (standings.some(({ stage }) => stage === Stage.Started)) return false;
    return standings.some(
      ({ id, stage, position }) =>
        stage === Stage.Waiting && this.#voters.includes(id) && position && comparePositions(position, own) > 0,
    );
  }

  /** Asks for it, unless it has come. */
  #takeTail({ id, position }: Standing, after: Position): (Tail & { readonly from: ServerId }) | undefined {
    const key = keyOf(id, position);
    const nowMs = this.#options.runtime.monotonicMs();
    if (this.#tail && keyOf(this.#tail.from, this.#tail.position) === key) return this.#tail;
    if (this.#tailRequest?.key === key && nowMs < this.#tailRequest.atMs + TAIL_RETRY_MS) return undefined;
    if (this.#send(id, { kind: "tailRequest", nonce: this.#nonce, after })) this.#tailRequest = { key, atMs: nowMs };
    return undefined;
  }

  async #follow({ from, position, records }: Tail & { readonly from: ServerId }): Promise<Choice | undefined> {
    const { source, logger } = this.#options;
    const own = this.#own;
    this.#own = this.#tail = undefined;
    const choice = records && (await source.choose(position, records));
    if (choice) {
      logger.info(`Took what was missing here from server ${from}, ${records.length} bytes`);
      return choice;
    }
    logger.info(`Server ${from} is too far from this one to send only the difference, so a snapshot must follow`);
    this.#uselessTails.add(keyOf(from, position));
    this.#own = own;
    return undefined;
  }

  #stand(stage: Stage, position: Position | undefined): Standing {
    const own = (this.#own = { id: this.#options.id, stage, position });
    for (const peer of this.#askers.keys()) this.#report(peer);
    if (!this.#isDecided) this.#askAfresh();
    return own;
  }

  #askAfresh(): void {
    this.#survey.forgetEmpty();
    for (const { id } of this.#options.members) this.#identify(id);
  }

  readonly #tick = (): void => {
    if (this.#isDecided) return;
    this.#survey.tick();
    for (const { id } of this.#options.members) this.#ask(id);
    this.#wake?.();
    this.#options.runtime.after(TICK_MS, this.#tick);
  };

  #ask(peer: ServerId): void {
    if (this.#isDecided || !this.#isPeer(peer)) return;
    this.#send(peer, { kind: "question", nonce: this.#nonce });
    this.#identify(peer);
  }

  #identify(peer: ServerId): void {
    if (this.#isPeer(peer)) this.#options.transport.send(peer, "control", this.#survey.identify, true);
  }

  #isPeer(id: ServerId): boolean {
    return id !== this.#options.id && findMember(this.#options.members, id) !== undefined;
  }

  #receive(from: ServerId, bytes: Buffer): void {
    if (!this.#isPeer(from)) return;
    try {
      if (isTakeoverMessage(bytes)) this.#onMessage(from, takeoverFormat.decode(bytes));
      else this.#survey.noteEnvelope(from, bytes);
    } catch (error) {
      if (!(error instanceof FormatError)) throw error;
      const text = `Dropped a message from server ${from}: ${error.message}`;
      this.#notices.log({ level: "warn", text, topic: `garbage ${from}` });
    }
    this.#wake?.();
  }

  #onMessage(from: ServerId, message: TakeoverMessage): void {
    const { nonce } = message;
    if (message.kind === "question") {
      const isNew = this.#askers.get(from) !== nonce;
      this.#askers.set(from, nonce);
      this.#report(from);
      if (isNew) this.#ask(from);
    } else if (message.kind === "tailRequest") {
      const { position, stage } = this.#own ?? {};
      if (!position || stage === Stage.Waiting) return;
      this.#send(from, { kind: "tail", nonce, position, records: this.#options.source.tailAfter(message.after) });
    } else if (nonce === this.#nonce && !this.#isDecided) {
      if (message.kind === "tail") this.#tail = { ...message, from };
      else this.#onReport(from, message);
    }
  }

  /** Majorities of two different lists need not overlap. */
  #onReport(from: ServerId, report: Report): void {
    if (report.stage !== Stage.Started && report.voters.join() !== this.#voters.join()) {
      const text = `Not counting server ${from}: its voters are ${report.voters.join(", ")}, and those here ${this.#voters.join(", ")}`;
      return this.#notices.log({ level: "warn", text, topic: `voters ${from}` });
    }
    if (this.#survey.noteReport(from, report)) this.#askAfresh();
  }

  #report(peer: ServerId): void {
    const nonce = this.#askers.get(peer);
    if (this.#own === undefined || nonce === undefined) return;
    const { stage, position } = this.#own;
    this.#send(peer, { kind: "report", nonce, voters: this.#voters, stage, position });
  }

  #send(peer: ServerId, message: TakeoverMessage): boolean {
    const lane = message.kind === "tail" ? "bulk" : "control";
    const isQuestion = message.kind === "question" || message.kind === "tailRequest";
    return this.#options.transport.send(peer, lane, takeoverFormat.encode(message), isQuestion);
  }
}

function keyOf(id: ServerId, position: Position | undefined): string {
  return `${id} ${position?.epoch} ${position?.index}`;
}
