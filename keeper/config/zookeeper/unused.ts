/** Names the keys that no translator has taken, and refuses those that a site may rely on for its safety. */
import { fault, printable, withoutPrefix, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const MAX_NAMED = 200;
const SECURITY_KEY = /secur|passw|super|acl(?!e)|ssl|tls|cert|auth|sasl|kerberos|krb5|jaas|x509|(key|trust)store/i;
/** Their names suggest security, but no ZooKeeper server acts on them. */
const WITHOUT_EFFECT =
  /^(requireClientAuthScheme|client\.secure|sasl\.client.*|java\.security\.egd|.*\.debug|com\.sun\.management\..*)$/;
const SWITCHED_OFF = /^(false|no|)$/i;

export function reportUnused(zoo: Translation): void {
  const unused = zoo.properties.untaken();
  for (const guard of unused.filter(isGuard).slice(0, MAX_NAMED)) {
    const refusal = fault(guard, "concerns security, and Keeper does not act on it; remove it to start without it");
    if (!zoo.options.lenient) throw refusal;
    zoo.warn(guard, "concerns SECURITY, and is NOT carried over");
  }
  if (unused.length === 0) return;
  const keys = unused.slice(0, MAX_NAMED).map(({ key }) => printable(key));
  const more = unused.length > MAX_NAMED ? ` and ${unused.length - MAX_NAMED} more` : "";
  zoo.warnings.push(`These ZooKeeper settings have no meaning here and are ignored: ${keys.join(", ")}${more}`);
}

export function isGuard({ key, value }: Property): boolean {
  return SECURITY_KEY.test(key) && !WITHOUT_EFFECT.test(withoutPrefix(key)) && !SWITCHED_OFF.test(value);
}
