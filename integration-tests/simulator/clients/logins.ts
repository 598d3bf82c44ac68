/** SASL logins, and writes whose outcome depends on them. */
import { op, type Operation } from "../../../keeper/client/operations.js";
import { CREATOR_ACL } from "../../../keeper/client/records.js";
import type { AuthenticationConfig } from "../../../keeper/config/authentication/settings.js";

export const GUARDED = "/guarded";
export const USERS = ["alice", "bob", "admin"];
export const PASSWORD = "secret";

/** `guard` replaces the node by one that only the caller may write to. `touch` writes to it. */
export const GUARD_KINDS = ["guard", "touch", "touch"] as const;
export type GuardKind = (typeof GUARD_KINDS)[number];

/** Who a connection is when it sends a write. */
export interface Author {
  readonly user: string | undefined;
  readonly passesEveryAcl: boolean;
}

export function isGuardKind(kind: string): kind is GuardKind {
  return (GUARD_KINDS as readonly string[]).includes(kind);
}

export function guardWrite(kind: GuardKind, id: number): Operation {
  const data = String(id);
  if (kind === "touch") return op.multi([op.setData(GUARDED, data)]);
  return op.multi([op.tryRemove(GUARDED), op.create(GUARDED, data, { acl: CREATOR_ACL })]);
}

/** No two neighbours agree, so a replica that applied a write by its own settings would differ from the others. */
export function authenticationOf(serverId: number): AuthenticationConfig {
  const sasl = {
    kerberos: undefined,
    passwords: new Map(USERS.map((user) => [user, PASSWORD])),
    naming: { rules: [], removesHost: false, removesRealm: false },
    defaultRealm: undefined,
    superUsers: serverId % 2 === 0 ? ["admin"] : [],
    anyUserId: serverId % 2 === 1 ? "everyone" : undefined,
    allowsFailedClients: false,
  };
  const hasSasl = serverId % 3 !== 0;
  return {
    skipsAcls: serverId % 4 === 3,
    digestAlgorithm: "sha1",
    requiredSchemes: undefined,
    hasSaslScheme: hasSasl,
    sasl: hasSasl ? sasl : undefined,
  };
}

export function authorOf(user: string | undefined, authentication: AuthenticationConfig | undefined): Author {
  const isSuperUser = user !== undefined && authentication?.sasl?.superUsers.includes(user) === true;
  return { user, passesEveryAcl: isSuperUser || authentication?.skipsAcls === true };
}
