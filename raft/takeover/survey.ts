import { envelopeFormat } from "../codec/envelope.js";
import type { Report } from "../codec/takeover.js";
import { AWAITED_SEED, epochOfTakeoverSeed, isTakeoverSeed, NO_HISTORY, type Sender, Stake } from "../core/history.js";
import { NEWEST_VERSION } from "../core/version.js";
import type { ServerId } from "../types.js";
import type { Holding, Standing } from "./rule.js";

/** An answer that has not been repeated for this many ticks is forgotten. */
const MEMORY_TICKS = 30;
/** An empty server that hears this founds no cluster of its own. */
const SENDER: Sender = {
  history: { ...NO_HISTORY, seed: AWAITED_SEED },
  stake: Stake.Nothing,
  version: NEWEST_VERSION,
};

function holdingOf({ history: { seed }, stake }: Sender): Holding | undefined {
  if (isTakeoverSeed(seed)) return stake !== Stake.Nothing ? "used" : seed === AWAITED_SEED ? undefined : "seeded";
  return seed === 0 && stake === Stake.Nothing ? "empty" : "foreign";
}

/** What the peers have answered: those in a takeover with a report, and those that run Raft with an identity. */
export class Survey {
  readonly #standings = new Map<ServerId, Standing>();
  readonly #holdings = new Map<ServerId, Holding>();
  readonly #seedEpochs = new Map<ServerId, number>();
  readonly #silentTicks = new Map<ServerId, number>();
  readonly #firstNonce: number;
  #nonce: number;

  constructor(nonce: number) {
    this.#firstNonce = this.#nonce = nonce;
  }

  get standings(): Standing[] {
    return [...this.#standings.values()];
  }

  get holdings(): ReadonlyMap<ServerId, Holding> {
    return this.#holdings;
  }

  get seedEpochs(): ReadonlyMap<ServerId, number> {
    return this.#seedEpochs;
  }

  /** The question that a server which runs Raft understands. */
  get identify(): Buffer {
    return envelopeFormat.encode({ sender: SENDER, messages: [{ kind: "identify", nonce: this.#nonce }] });
  }

  /** Returns whether it is news. */
  noteReport(id: ServerId, { stage, position }: Report): boolean {
    const known = this.#standings.get(id);
    this.#standings.set(id, { id, stage, position });
    this.#silentTicks.set(id, 0);
    return known?.stage !== stage || known.position?.index !== position?.index;
  }

  noteEnvelope(id: ServerId, bytes: Buffer): void {
    const { sender, messages } = envelopeFormat.decode(bytes);
    const holding = holdingOf(sender);
    const oldest = holding === "empty" ? this.#nonce : this.#firstNonce;
    const isAnswer = messages.some((one) => one.kind === "identity" && one.nonce >= oldest && one.nonce <= this.#nonce);
    if (!isAnswer) return;
    if (holding === undefined) this.#holdings.delete(id);
    else this.#holdings.set(id, holding);
    const { seed } = sender.history;
    if (seed > AWAITED_SEED) this.#seedEpochs.set(id, epochOfTakeoverSeed(seed));
    else this.#seedEpochs.delete(id);
  }

  /**
   * An empty server is not fenced, so the other system may have been started there since it answered. It must say so
   * again once any server has moved on.
   */
  forgetEmpty(): void {
    this.#nonce++;
    for (const [id, holding] of this.#holdings) if (holding === "empty") this.#holdings.delete(id);
  }

  forget(id: ServerId): void {
    this.#standings.delete(id);
    this.#holdings.delete(id);
    this.#seedEpochs.delete(id);
  }

  tick(): void {
    for (const [id, ticks] of this.#silentTicks) {
      this.#silentTicks.set(id, ticks + 1);
      if (ticks >= MEMORY_TICKS) this.#standings.delete(id);
    }
  }
}
