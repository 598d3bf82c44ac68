import { proposeSessionEnd } from "../../../keeper/server/admin/cluster/close-session.js";
import { type Fault, NOTHING_TO_MEND } from "./fault.js";

/** As `cses` does on any serving member. Its proposal may be lost, come twice, or name a connection that has been left. */
export const operatorClosesSession: Fault = ({ cluster, victim, random }) => {
  const { run } = victim;
  if (!run?.raft?.status().serving || victim.runsLastRelease) return undefined;
  const sessions = [...run.replica.state.sessions()];
  if (sessions.length === 0) return undefined;
  const session = random.pick(sessions);
  cluster.referee.register.closedByOperator.add(session.id);
  const propose = (): void => run.process.perform(() => proposeSessionEnd(run.replica.raft, session));
  propose();
  cluster.world.clock.after(random.scaled(0.1, 500), propose);
  return NOTHING_TO_MEND;
};
