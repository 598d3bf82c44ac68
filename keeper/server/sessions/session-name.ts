import type { Session } from "../../state/contract.js";

/** As ZooKeeper's clients print it in their logs. */
export function sessionName(session: Pick<Session, "id">): string {
  return `0x${BigInt.asUintN(64, session.id).toString(16)}`;
}
