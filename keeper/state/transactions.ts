import { ErrorCode } from "../protocol/codes.js";
import { ChangeReporter } from "./change-reporter.js";
import type { Change, LocalSettings, Session } from "./contract.js";
import { Cost, type Meter, type Outcome, type Steps } from "./slices.js";
import type { Store } from "./store.js";
import type { Watches } from "./watches/watches.js";

interface Figures {
  zxid: number;
  znodes: number;
  ephemerals: number;
  dataBytes: number;
}

/** Commits each write or rolls it back, in as many slices as that takes, and lets nobody see one half done. */
export class Transactions {
  readonly #store: Store;
  readonly #watches: Watches;
  readonly #reporter: ChangeReporter | undefined;
  readonly #meter: Meter;
  readonly #before: Figures = { zxid: 0, znodes: 0, ephemerals: 0, dataBytes: 0 };
  #isMidWrite = false;

  constructor(store: Store, watches: Watches, onChange: LocalSettings["onChange"]) {
    this.#store = store;
    this.#watches = watches;
    this.#reporter = onChange && new ChangeReporter(watches, onChange);
    this.#meter = store.tree.meter;
  }

  /** What the state was before the write that is under way, if one is. */
  get before(): Readonly<Figures> | undefined {
    return this.#isMidWrite ? this.#before : undefined;
  }

  /** Of the last write that is whole. */
  get zxid(): number {
    return this.#isMidWrite ? this.#before.zxid : this.#store.zxid;
  }

  requireWhole(): void {
    if (this.#isMidWrite) throw new Error("the state is being used in the middle of a write");
  }

  beginSlice(): void {
    this.requireWhole();
    this.#meter.beginSlice();
  }

  begin(cause: Change["cause"], session?: Session): void {
    const { tree, zxid } = this.#store;
    const before = this.#before;
    this.beginSlice();
    this.#meter.add(Cost.Visit);
    this.#watches.beginWrite();
    this.#reporter?.beginWrite(cause, session);
    before.zxid = zxid;
    before.znodes = tree.count;
    before.ephemerals = tree.ephemerals;
    before.dataBytes = tree.dataBytes;
  }

  /** Commits or rolls back. Returns false if the slice ends first, and goes on at the next call. */
  settle(error: ErrorCode): boolean {
    const { tree, zxid } = this.#store;
    const watches = this.#watches;
    if (error !== ErrorCode.Ok) return tree.rollBack();
    return watches.deliver() && tree.commit(this.#reporter ?? watches, zxid) && watches.deliver();
  }

  end(outcome: Outcome): Outcome {
    if (typeof outcome === "number" && this.settle(outcome)) return outcome;
    this.#isMidWrite = true;
    const steps = this.#restOfWrite(outcome);
    const step = steps.next();
    return step.done ? step.value : this.inSlices(steps);
  }

  /** Gives each step a slice of its own. Steps hold node numbers, which mean nothing after another write. */
  *inSlices<Result>(steps: Steps<Result>, zxid = this.zxid): Steps<Result> {
    for (;;) {
      if (this.zxid !== zxid) throw new Error("the state has changed in the middle of a long request");
      this.#meter.beginSlice();
      const step = steps.next();
      if (step.done) return step.value;
      yield;
    }
  }

  *#restOfWrite(outcome: Outcome): Steps {
    const error = typeof outcome === "number" ? outcome : yield* outcome;
    while (!this.settle(error)) yield;
    this.#isMidWrite = false;
    return error;
  }
}
