/** Names the keys that no translator has taken, and refuses those that a site may rely on for its safety. */
import { fault, printable, withoutPrefix, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const MAX_NAMED = 200;
const SECURITY_KEY = /secur|passw|super|acl(?!e)|ssl|tls|cert|auth|sasl|kerberos|krb5|jaas|x509|(key|trust)store/i;
/** Their names suggest security, but no ZooKeeper server acts on them. */
const WITHOUT_EFFECT = /^(requireClientAuthScheme|client\.secure|sasl\.client.*|ssl\.client\.enable|security\.logger)$/;
/** ZooKeeper acts on these, but they keep out nobody whom Keeper lets in. */
const HARMLESS = [
  "enableEagerACLCheck",
  "IPAuthenticationProvider.usexforwardedfor",
  "kerberos.canonicalizeHostNames",
  "netty.server.earlyDropSecureConnectionHandshakes",
  "requireKerberosConfig",
];
/** Java's own properties that say who may log in. */
const JAVA_LOGIN = /^java\.security\.(auth\.login\.config|krb5\.(conf|realm))$/;
/** Java's own properties that can narrow what TLS accepts. */
const JAVA_TLS =
  /^(java\.security\.properties|com\.sun\.net\.ssl\.checkRevocation|jdk\.tls\.(server\..*|namedGroups))$/;
/** A side that uses TLS has its setting here. */
const TLS_SETTINGS = ["openSSL.server.verificationMode", "keeper_server.raft_configuration.secure"];
const SWITCHED_OFF = /^(false|no|)$/i;

export function reportUnused(zoo: Translation): void {
  const unused = zoo.properties.untaken();
  const usesTls = TLS_SETTINGS.some((path) => zoo.get(path) !== undefined);
  const guards = unused.filter((property) => isGuard(property) && (usesTls || !JAVA_TLS.test(property.key)));
  for (const guard of guards.slice(0, MAX_NAMED)) {
    const refusal = fault(guard, "concerns security, and Keeper does not act on it; remove it to start without it");
    if (!zoo.options.lenient) throw refusal;
    zoo.warn(guard, "concerns SECURITY, and is NOT carried over");
  }
  if (unused.length === 0) return;
  const keys = unused.slice(0, MAX_NAMED).map(({ key }) => printable(key));
  const more = unused.length > MAX_NAMED ? ` and ${unused.length - MAX_NAMED} more` : "";
  zoo.warnings.push(`These ZooKeeper settings have no meaning here and are ignored: ${keys.join(", ")}${more}`);
}

export function isGuard({ key, value, isFlag }: Property): boolean {
  if (SWITCHED_OFF.test(value)) return false;
  const name = withoutPrefix(key);
  // Flags outside `zookeeper.` are for Java itself, JMX, logging and agents, whatever words their names hold.
  if (isFlag && name === key) return JAVA_LOGIN.test(key) || JAVA_TLS.test(key);
  return SECURITY_KEY.test(name) && !WITHOUT_EFFECT.test(name) && !HARMLESS.includes(name);
}
