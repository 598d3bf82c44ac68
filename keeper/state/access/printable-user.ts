import { createHash, getHashes } from "node:crypto";
import type { Identity } from "../contract.js";
import { digestUser } from "./identities.js";

const known = new WeakMap<Identity, string>();

/** A digest identity's user, for a log or a report. It is empty if the client sent no `user:`, and so its password. */
export function printableDigestUser(identity: Identity): string {
  let user = known.get(identity);
  if (user === undefined) known.set(identity, (user = mayBePassword(identity.id) ? "" : digestUser(identity.id)));
  return user;
}

function mayBePassword(id: string): boolean {
  const user = digestUser(id);
  // The bytes of a name that was not UTF-8 are lost, so its hash cannot tell.
  if (user.includes("\ufffd")) return true;
  // A site can choose any SHA for the digest scheme, and may have changed it.
  const algorithms = getHashes().filter((name) => /^sha\d[\d-]*$/.test(name));
  return algorithms.some((algorithm) => id === `${user}:${createHash(algorithm).update(user).digest("base64")}`);
}
