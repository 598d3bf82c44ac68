import { Replica, type ReplicaOptions } from "../../../keeper/server/replica.js";
import type { State } from "../../../keeper/state/contract.js";
import type { Entry, Member, StateRestore } from "../../../raft/types.js";
import type { Referee } from "../checks/referee.js";
import type { Witness } from "../checks/witness.js";
import type { Server } from "./server.js";

/** The production replica, which also tells the referee what it applies and restores. */
export class WatchedReplica extends Replica {
  readonly #server: Server;
  readonly #referee: Referee;
  /** Set while this server applies an entry that no other has. */
  #witness: Witness | undefined;

  constructor(options: ReplicaOptions, server: Server, referee: Referee) {
    super(options);
    this.#server = server;
    this.#referee = referee;
    this.#watch(this.state);
  }

  override apply(entry: Entry, members: readonly Member[] | undefined): boolean {
    this.#witness = this.#referee.beforeApply(this.#server, entry, this.appliedIndex);
    super.apply(entry, members);
    this.#witness = undefined;
    this.#referee.afterApply(this.#server, entry, this.state);
    return true;
  }

  override restore(): StateRestore {
    const restore = super.restore();
    return {
      push: (chunk) => restore.push(chunk),
      finish: (index) => {
        restore.finish(index);
        this.#watch(this.state);
        this.#referee.onRestored(this.#server, this.state);
      },
    };
  }

  #watch(state: State): void {
    const { write, openSession, closeSession } = state;
    state.openSession = (password, timeoutMs, identities) => {
      const session = openSession.call(state, password, timeoutMs, identities);
      this.#witness?.onSessionOpened(session.id, session.password, state.zxid);
      return session;
    };
    state.write = (session, opcode, body, timeMs, reply) => {
      const request = this.#witness && body.bytes.toString("latin1", body.offset, body.end);
      const error = write.call(state, session, opcode, body, timeMs, reply);
      if (request !== undefined) this.#witness?.onWrite(request, session.id, state.zxid);
      return error;
    };
    state.closeSession = (session, timeMs) => {
      closeSession.call(state, session, timeMs);
      this.#witness?.onSessionEnded(session.id, state.zxid);
    };
  }
}
