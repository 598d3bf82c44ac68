import { StateMachine } from "../../../keeper/server/proposals/state-machine.js";
import { Replica, type ReplicaOptions } from "../../../keeper/server/replica.js";
import type { State } from "../../../keeper/state/contract.js";
import { WRITE_VERSIONS } from "../../../keeper/state/index.js";
import type { Entry, Member, StateRestore } from "../../../raft/types.js";
import { checkQuotaUsage } from "../checks/quota.js";
import type { Referee } from "../checks/referee.js";
import type { Witness } from "../checks/witness.js";
import type { Process } from "../world/process.js";
import type { World } from "../world/world.js";
import type { Server } from "./server.js";

const ignore = (): undefined => undefined;

/**
 * The production replica, which also tells the referee what it applies and restores.
 *
 * It may take many turns over an entry, and crash halfway. So a twin without clients applies each entry in one go as the
 * replica begins it. The referee judges the twin, and the replica must end the entry in the twin's state.
 */
export class WatchedReplica extends Replica {
  readonly #server: Server;
  readonly #referee: Referee;
  readonly #world: World;
  readonly #process: Process;
  readonly #twin: StateMachine;
  /** Set while the twin applies an entry that no other has. */
  #witness: Witness | undefined;

  constructor(options: ReplicaOptions & { runtime: Process }, server: Server, referee: Referee, world: World) {
    super(options);
    this.#server = server;
    this.#referee = referee;
    this.#world = world;
    this.#process = options.runtime;
    this.#twin = new StateMachine(
      {
        runtime: options.runtime,
        settings: { ...options.settings, sliceWork: Infinity },
        allowances: this.allowances,
        reads: { holdsState: false, onApply: ignore, onLongWriteEnded: ignore },
      },
      { recipientOf: ignore, onClaimApplied: ignore, onSessionEnded: ignore, beforeRestore: ignore, onApplied: ignore },
    );
    this.#watch(this.#twin.state);
    const runLong = this.reads.runLong.bind(this.reads);
    this.reads.runLong = (owner, steps, done) => {
      world.reach("read spans turns");
      this.#process.prolongTurn();
      runLong(owner, steps, done);
    };
  }

  override apply(entry: Entry, members: readonly Member[] | undefined): boolean {
    const twin = this.#twin;
    if (twin.appliedIndex === this.appliedIndex) {
      this.#witness = this.#referee.beforeApply(this.#server, entry, this.appliedIndex);
      twin.apply(entry, members);
      this.#witness = undefined;
      this.#referee.afterApply(this.#server, entry, twin.state);
    }
    if (!super.apply(entry, members)) {
      if (this.state.isMidWrite) this.#world.reach("write spans turns", this.#server.id);
      this.#process.prolongTurn();
      return false;
    }
    // Not after every entry: the check has the usage counted, and writes must also find it uncounted.
    if (entry.index % 5 === 0 && this.state.mayHaveQuotas) checkQuotaUsage(this.#world, this.#server.name, this.state);
    if (this.state.digest === twin.state.digest) return true;
    this.#world.violate("equal states", `${this.#server.name} gets another state in slices than in one go`);
    return true;
  }

  override reset(): void {
    super.reset();
    this.#twin.reset();
    this.#watch(this.#twin.state);
  }

  override restore(): StateRestore {
    const restores = [super.restore(), this.#twin.restore()];
    return {
      push: (chunk) => restores.forEach((restore) => restore.push(chunk)),
      finish: (index) => {
        if (this.state.isMidWrite) this.#world.reach("restore in the middle of a write");
        for (const restore of restores) restore.finish(index);
        this.#watch(this.#twin.state);
        this.#referee.onRestored(this.#server, this.state);
      },
    };
  }

  #watch(state: State): void {
    const { write, openSession, closeSession, clearAcls } = state;
    state.openSession = (...claim) => {
      const session = openSession.call(state, ...claim);
      this.#witness?.onSessionOpened(session.id, session.password, state.zxid);
      return session;
    };
    state.write = (session, opcode, body, timeMs, reply, rules = 0) => {
      if (rules !== 0 && this.#server.runsLastRelease) {
        this.#world.violate("version", `${this.#server.name} runs the last release, and meets a write with rules`);
      }
      if (WRITE_VERSIONS.get(opcode) !== 1 && this.#server.runsLastRelease) {
        this.#world.violate("version", `${this.#server.name} runs the last release, and meets opcode ${opcode}`);
      }
      const request = this.#witness && body.bytes.toString("latin1", body.offset, body.end);
      const error = write.call(state, session, opcode, body, timeMs, reply, rules);
      if (request !== undefined) this.#witness?.onWrite(request, session.id, state.zxid, rules);
      return error;
    };
    state.clearAcls = () => {
      if (this.#server.runsLastRelease) {
        this.#world.violate("version", `${this.#server.name} runs the last release, and meets a clearing of ACLs`);
      }
      if (state.hasAclsToClear) this.#world.reach("ACLs cleared");
      return clearAcls.call(state);
    };
    state.closeSession = (session, timeMs) => {
      const outcome = closeSession.call(state, session, timeMs);
      this.#witness?.onSessionEnded(session.id, state.zxid);
      return outcome;
    };
  }
}
