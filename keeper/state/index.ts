/** The replicated state machine. It has no clock, randomness or IO: `hashSeed` decides only where things lie in memory. */
import type { LocalSettings, State, StateBuilder } from "./contract.js";
import { Import, type LiveImport } from "./import.js";
import { Machine } from "./machine.js";
import { Restore } from "./snapshot/restore.js";
import { Store } from "./store.js";

export type { LiveImport };
export { hasFairShare } from "./fair-share.js";
export { SESSION_BYTES, type SessionRecord, Sessions } from "./sessions.js";
export { hasRoom, isOperator, OPERATOR_IDENTITY, SKIP_ACL_IDENTITY, SaslGrant } from "./access/identities.js";
export { authenticate, identityBytes, mergeIdentities, readIdentities, writeIdentities } from "./access/identities.js";
export { isRestartable, requestKind } from "./operations/dispatch.js";
export { zxidOfState } from "./snapshot/restore.js";
export { WRITE_VERSIONS } from "./operations/versions.js";
export { KNOWN_WRITE_RULES, WriteRule, type WriteRules } from "./write-rules.js";
export { finish, type Outcome, type Steps } from "./slices.js";

export function createState(local: LocalSettings, hashSeed: number): State {
  return new Machine(new Store(hashSeed), local);
}

export function restoreState(local: LocalSettings, hashSeed: number): StateBuilder {
  const restore = new Restore(hashSeed);
  return { push: (chunk) => restore.push(chunk), finish: () => new Machine(restore.finish(), local) };
}

export function importState(local: LocalSettings, hashSeed: number): LiveImport {
  return new Import(local, hashSeed);
}
