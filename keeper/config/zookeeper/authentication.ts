/** SASL, superusers, and the keys that demand or skip checks. */
import { serverLoginOf } from "../authentication/server-login.js";
import { AUTHENTICATION, SASL } from "../authentication/settings.js";
import { accountsOf, isKerberos } from "../jaas.js";
import { jaasFileOf } from "./jaas-file.js";
import { fault, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const PROVIDER = /^org\.apache\.zookeeper\.server\.auth\.(SASL|Digest|IP|X509)AuthenticationProvider$/;

export function translateAuthentication(zoo: Translation): void {
  const skip = zoo.properties.take("skipACL");
  if (skip?.value === "yes") zoo.set(`${AUTHENTICATION}.skip_acl`, true, skip);
  else if (skip && skip.value !== "no") zoo.warn(skip, 'is not "yes", so ACLs are checked');
  if (zoo.properties.take("DigestAuthenticationProvider.superDigest")?.value) {
    zoo.copy("DigestAuthenticationProvider.superDigest", "keeper_server.superdigest");
  }
  zoo.copy("DigestAuthenticationProvider.digestAlg", `${AUTHENTICATION}.digest_algorithm`);
  copyFlag(zoo, "DigestAuthenticationProvider.enabled", `${AUTHENTICATION}.allow_digest`);
  translateRequirement(zoo);
  translateSasl(zoo);
}

function translateRequirement(zoo: Translation): void {
  const schemes = zoo.properties.take("enforce.auth.schemes");
  const isEnforced = zoo.flag("enforce.auth.enabled");
  const path = `${AUTHENTICATION}.required_schemes`;
  if (zoo.flag("sessionRequireClientSASLAuth")) zoo.set(path, "sasl", "sessionRequireClientSASLAuth");
  else if (isEnforced) zoo.set(path, schemes?.value ?? "", schemes ?? "enforce.auth.enabled");
  else if (schemes) zoo.warn(schemes, "has no effect without enforce.auth.enabled=true");
}

function translateSasl(zoo: Translation): void {
  const hasScheme = zoo.properties.takePrefixed("authProvider.").map(schemeOf).includes("SASL");
  const hasLogin = translateJaas(zoo);
  const superUsers = [zoo.properties.take("superUser"), ...zoo.properties.takePrefixed("superUser.")];
  for (const [index, user] of superUsers.filter((one) => one?.value).entries()) {
    zoo.set(`${SASL}.super_users.name[${index}]`, user?.value, user);
  }
  copyFlag(zoo, "allowSaslFailedClients", `${SASL}.allow_failed_clients`);
  zoo.copy("letAnySaslUserDoX", `${SASL}.any_user_id`);
  zoo.copy("security.auth_to_local", `${SASL}.auth_to_local`);
  copyFlag(zoo, "kerberos.removeHostFromPrincipal", `${SASL}.kerberos.remove_host_from_principal`);
  copyFlag(zoo, "kerberos.removeRealmFromPrincipal", `${SASL}.kerberos.remove_realm_from_principal`);
  for (const [key, name] of Object.entries({ conf: "config_file", realm: "default_realm" })) {
    const property = zoo.properties.takeJava(`java.security.krb5.${key}`);
    zoo.set(`${SASL}.kerberos.${name}`, property?.value, property);
  }
  // These concern asking the KDC for tickets, which accepting a client never does.
  for (const key of ["jaasLoginRenew", "kerberos.minReLoginTimeMs", "kinit"]) zoo.properties.take(key);
  for (const key of ["java.security.krb5.kdc", "javax.security.auth.useSubjectCredsOnly"]) zoo.properties.takeJava(key);

  if (hasLogin && !hasScheme) {
    zoo.warnings.push(
      "No authProvider key names SASLAuthenticationProvider, so sasl ACLs are refused and admit nobody",
    );
  }
  zoo.set(`${SASL}.acl_scheme`, hasScheme);
}

function schemeOf(provider: Property): string {
  const scheme = PROVIDER.exec(provider.value)?.[1];
  if (scheme === undefined) throw fault(provider, "must name ZooKeeper's SASL, Digest, IP or X509 provider");
  return scheme;
}

/** Returns whether the file gives the server a login. */
function translateJaas(zoo: Translation): boolean {
  const jaas = jaasFileOf(zoo);
  const section = zoo.properties.take("sasl.serverconfig")?.value ?? "Server";
  const superPassword = zoo.properties.take("SASLAuthenticationProvider.superPassword");
  if (jaas === undefined) return false;
  const entries = jaas.section(section);
  if (entries.length === 0) {
    zoo.warn(jaas.location, `names a file without a section ${section}, so clients cannot log in with SASL`);
    return false;
  }
  if (accountsOf(entries).size === 0 && !entries.some(isKerberos)) {
    const place = { key: section, value: "", origin: entries[0].origin };
    zoo.warn(place, 'has no user_NAME="PASSWORD" and no Krb5LoginModule, so clients cannot log in with SASL');
    return false;
  }
  const { passwords, kerberos } = serverLoginOf(entries);
  if (superPassword && passwords.has("super")) {
    if (superPassword.value === "") throw fault(superPassword, "is empty, so anyone could log in as super");
    passwords.set("super", superPassword.value);
  }
  const from = (key: string): Property => ({ key, value: "", origin: entries[0].origin });
  for (const [index, [name, password]] of [...passwords].entries()) {
    zoo.set(`${SASL}.users.user[${index}].name`, name, from(`user_${name}`));
    zoo.set(`${SASL}.users.user[${index}].password`, password, from(`user_${name}`));
  }
  zoo.set(`${SASL}.kerberos.keytab`, kerberos?.keytab, from("keyTab"));
  zoo.set(`${SASL}.kerberos.principal`, kerberos?.principal, from("principal"));
  return true;
}

function copyFlag(zoo: Translation, key: string, path: string): void {
  zoo.set(path, zoo.flag(key), key);
}
