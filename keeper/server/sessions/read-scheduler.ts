import type { Runtime } from "../../../raft/ports.js";
import type { Caller, State } from "../../state/contract.js";
import type { Steps } from "../../state/index.js";
import type { ReadGate } from "../proposals/applier.js";
import type { Waiter } from "../proposals/outbox.js";

/** Raft can leave out applying for one turn, so it has caught up only if it applies nothing in two. */
const CAUGHT_UP_TURNS = 2;

export interface SchedulerHost {
  readonly runtime: Runtime;
  readonly state: State;
}

interface LongRead {
  readonly owner: Waiter;
  /** Does one slice. Returns what to call if that was the last. */
  readonly step: () => (() => void) | undefined;
  work: number;
}

/**
 * Decides when reads run, so that all connections together hold the thread for a few slices of work a turn.
 *
 * - Reads that arrive in a turn share one slice. Those that find it spent wait in line, and the line has another.
 * - No read runs in the middle of a write.
 * - A read that needs more than a slice is long. It gets one a turn, and nothing is applied until it ends, so it sees
 *   one state. Short reads go on meanwhile.
 * - Long reads run one at a time. After each, applying may catch up with as much work as the read took, and after each
 *   long write the reads have a turn. So neither side can starve the other.
 */
export class ReadScheduler implements ReadGate {
  readonly #host: SchedulerHost;
  readonly #line = new Set<Waiter>();
  readonly #longLine = new Set<Waiter>();
  /** The one from the long line whose turn it is. */
  #called: Waiter | undefined;
  #longRead: LongRead | undefined;
  /** Charged to the present slice. A slice that is not used up lasts into later turns, which then need no timer. */
  #work = 0;
  /** Set while applying catches up, with the count of work at which it has had its share. */
  #catchUp: { readonly state: State; readonly endWork: number } | undefined;
  #turnsSinceApply = 0;
  #isOwedTurn = false;
  #isSweeping = false;
  #isScheduled = false;

  constructor(host: SchedulerHost) {
    this.#host = host;
  }

  get holdsState(): boolean {
    return this.#longRead !== undefined || this.#isOwedTurn;
  }

  /** Whether a read may run now. If not, `waiter` is told when to ask again. */
  admits(waiter: Waiter): boolean {
    const { state } = this.#host;
    if (this.#work < state.sliceWork && !state.isMidWrite) return true;
    this.enqueue(waiter);
    return false;
  }

  /** Has it proceed in its turn, which is never in the middle of a write. */
  enqueue(waiter: Waiter): void {
    this.#line.add(waiter);
    this.#schedule();
  }

  /** The same for a read that may turn out long. */
  admitsLong(waiter: Waiter): boolean {
    const isNext = this.#longLine.size === 0 || this.#called === waiter;
    if (isNext && this.#longRead === undefined && this.#catchUp === undefined) return this.admits(waiter);
    this.#longLine.add(waiter);
    this.#schedule();
    return false;
  }

  charge(work: number): void {
    this.#work += work;
  }

  /** Takes over a read that has been admitted as long, or that applying is waiting for. */
  runLong<Result>(owner: Waiter, steps: Steps<Result>, done: (result: Result) => void): void {
    if (this.#longRead !== undefined) throw new Error("a long read began during another");
    const step: LongRead["step"] = () => {
      const next = steps.next();
      return next.done ? (): void => done(next.value) : undefined;
    };
    this.#longRead = { owner, step, work: 0 };
    this.#schedule();
  }

  /** A short read for an operator. */
  read<Result>(read: (state: State) => Result): Promise<Result> {
    return new Promise((resolve) => {
      const waiter = { proceed: (): void => void (this.admits(waiter) && resolve(read(this.#host.state))) };
      waiter.proceed();
    });
  }

  /** A long read for an operator. */
  readLong<Result>(begin: (state: State) => Steps<Result>): Promise<Result> {
    return new Promise((resolve) => {
      const waiter = {
        proceed: (): void => {
          if (this.admitsLong(waiter)) this.runLong(waiter, begin(this.#host.state), resolve);
        },
      };
      waiter.proceed();
    });
  }

  /** Forgets a connection, with its read and its watches. */
  leave(connection: Waiter & Caller): void {
    this.#line.delete(connection);
    this.#longLine.delete(connection);
    if (this.#longRead?.owner === connection) this.#endLongRead(this.#longRead);
    if (!this.#host.state.dropWatches(connection)) return;
    this.#isSweeping = true;
    this.#schedule();
  }

  onApply(): void {
    this.#turnsSinceApply = 0;
  }

  onLongWriteEnded(): void {
    this.#isOwedTurn = this.#line.size + this.#longLine.size > 0;
    if (this.#hasReadsToDo) this.#schedule();
  }

  get #hasReadsToDo(): boolean {
    return this.#line.size + this.#longLine.size > 0 || this.#longRead !== undefined || this.#catchUp !== undefined;
  }

  #schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    this.#host.runtime.endOfTurn(this.#turn);
  }

  readonly #turn = (): void => {
    const { state } = this.#host;
    this.#isOwedTurn = false;
    if (this.#isSweeping) this.#isSweeping = !state.sweepWatches();
    if (!state.isMidWrite) {
      this.#work = 0;
      if (this.#longRead !== undefined) this.#stepLongRead(this.#longRead);
      else this.#callLongLine();
      this.#work = 0;
      this.#callLine();
      this.#work = 0;
    }
    this.#isScheduled = false;
    // In the middle of a write it is `onLongWriteEnded` that brings the next turn.
    if (this.#isSweeping || (this.#hasReadsToDo && !state.isMidWrite)) this.#schedule();
  };

  #stepLongRead(read: LongRead): void {
    const done = read.step();
    read.work += this.#host.state.sliceWork;
    if (done === undefined) return;
    this.#endLongRead(read);
    done();
  }

  #endLongRead({ work }: LongRead): void {
    this.#longRead = undefined;
    const { state } = this.#host;
    this.#catchUp = { state, endWork: state.work + work };
    this.#turnsSinceApply = 0;
  }

  #callLongLine(): void {
    const { state } = this.#host;
    if (this.#catchUp !== undefined) {
      const hasHadShare = state !== this.#catchUp.state || state.work >= this.#catchUp.endWork;
      if (!hasHadShare && this.#turnsSinceApply++ < CAUGHT_UP_TURNS) return;
      this.#catchUp = undefined;
    }
    for (const waiter of this.#longLine) {
      if (this.#longRead !== undefined || this.#catchUp !== undefined || this.#work >= state.sliceWork) break;
      this.#longLine.delete(waiter);
      this.#called = waiter;
      waiter.proceed();
    }
    this.#called = undefined;
  }

  /** One that is not done when the slice is goes to the back, so that no connection starves the others. */
  #callLine(): void {
    for (const waiter of this.#line) {
      if (this.#work >= this.#host.state.sliceWork) return;
      this.#line.delete(waiter);
      waiter.proceed();
    }
  }
}
