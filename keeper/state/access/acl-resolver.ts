import { splitPrincipal } from "../../protocol/principal.js";
import { Reader } from "../../protocol/reader.js";
import { NO_BYTES, sameBytes } from "../bytes.js";
import type { AclEntry, Identity } from "../contract.js";
import { WriteRule, type WriteRules } from "../write-rules.js";
import { Acl, readAclEntries } from "./acl.js";
import { networkBits } from "./ip.js";

const MAX_ACL_ENTRIES = 4096;
const MAX_ID_LENGTH = 8192;

function isValid({ scheme, id }: AclEntry, hasSasl: boolean): boolean {
  if (id.length > MAX_ID_LENGTH) return false;
  switch (scheme) {
    case "world":
      return id === "anyone";
    case "digest":
      return /^[^:]*:[^:]+:*$/.test(id);
    case "ip":
      return networkBits(id) !== undefined;
    case "x509":
      return id.indexOf("=") > 0;
    case "sasl":
      return hasSasl && splitPrincipal(id) !== undefined;
    default:
      return false;
  }
}

/** As in ZooKeeper, repeats are dropped before `auth` is expanded, so the result can still hold some. */
function resolve(requested: readonly AclEntry[], identities: readonly Identity[], rules: WriteRules): Acl | undefined {
  const hasSasl = (rules & WriteRule.SaslScheme) !== 0;
  const proven = identities.filter(
    ({ scheme }) => scheme === "digest" || scheme === "x509" || (scheme === "sasl" && hasSasl),
  );
  const seen = new Set<string>();
  const entries: AclEntry[] = [];
  for (const entry of requested) {
    if (entry.scheme === "auth" ? proven.length === 0 : !isValid(entry, hasSasl)) return undefined;
    const { permissions } = entry;
    const key = `${permissions} ${entry.scheme} ${entry.id}`;
    if (seen.has(key)) continue;
    seen.add(key);
    for (const { scheme, id } of entry.scheme === "auth" ? proven : [entry]) entries.push({ permissions, scheme, id });
    if (entries.length > MAX_ACL_ENTRIES) return undefined;
  }
  return entries.length === 0 ? undefined : new Acl(entries);
}

/** Turns the list in a request into the one to store. Most repeat the one before, so that answer is remembered. */
export class AclResolver {
  #request = NO_BYTES;
  /** Set if the answer depends on who asked. */
  #identities: readonly Identity[] | undefined;
  #rules: WriteRules = 0;
  #answer: Acl | undefined;

  /** Returns undefined for an invalid list. */
  resolve(
    bytes: Buffer,
    start: number,
    end: number,
    identities: readonly Identity[],
    rules: WriteRules,
  ): Acl | undefined {
    const repeated = end - start === this.#request.length && sameBytes(bytes, start, this.#request, 0, end - start);
    if (repeated && rules === this.#rules && (this.#identities ?? identities) === identities) return this.#answer;
    const reader = new Reader(bytes, start, end);
    if (reader.int() > MAX_ACL_ENTRIES) return undefined;
    const requested = readAclEntries(reader.reset(bytes, start, end));
    this.#request = Buffer.from(bytes.subarray(start, end));
    this.#identities = requested.some(({ scheme }) => scheme === "auth") ? identities : undefined;
    this.#rules = rules;
    return (this.#answer = resolve(requested, identities, rules));
  }
}
