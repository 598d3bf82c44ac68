/** `keeper_server.authentication`: how clients prove who they are, and whether they must. */
import type { KerberosService } from "../../platform/gssapi.js";
import { childrenNamed, configError } from "../document/element.js";
import { readJaasSection } from "../jaas.js";
import type { SettingsReader } from "../reader.js";
import type { Setting, ValuesOf } from "../settings.js";
import * as parse from "../values.js";
import { type Naming, parseNameRules } from "./auth-to-local.js";
import { type ServerLogin, serverLoginOf } from "./server-login.js";

export interface SaslConfig {
  /** If set, it is the only mechanism. Otherwise that is DIGEST-MD5. */
  readonly kerberos: KerberosService | undefined;
  readonly passwords: ReadonlyMap<string, string>;
  readonly naming: Naming;
  /** Undefined leaves it to krb5.conf. */
  readonly defaultRealm: string | undefined;
  readonly superUsers: readonly string[];
  /** A `sasl` entry with this id admits everyone who has logged in. */
  readonly anyUserId: string | undefined;
  readonly allowsFailedClients: boolean;
}

export interface AuthenticationConfig {
  readonly skipsAcls: boolean;
  /** As Node names it. Null if the `digest` scheme is off. */
  readonly digestAlgorithm: string | null;
  /** A connection is served only once it has an identity of one of these. */
  readonly requiredSchemes: readonly string[] | undefined;
  readonly hasSaslScheme: boolean;
  /** Undefined if there is nothing to log in to. */
  readonly sasl: SaslConfig | undefined;
}

export const AUTHENTICATION = "keeper_server.authentication";
export const SASL = `${AUTHENTICATION}.sasl`;

/** Java's names. */
const ALGORITHMS = {
  SHA1: "sha1",
  "SHA-1": "sha1",
  SHA: "sha1",
  MD5: "md5",
  ...Object.fromEntries([224, 256, 384, 512].map((bits) => [`SHA-${bits}`, `sha${bits}`])),
  ...Object.fromEntries([224, 256].map((bits) => [`SHA-512/${bits}`, `sha512-${bits}`])),
  ...Object.fromEntries([224, 256, 384, 512].map((bits) => [`SHA3-${bits}`, `sha3-${bits}`])),
};

const flag = (fallback: boolean): Setting<boolean> => ({ parse: parse.flag, fallback });
const unset = <Value>(parser: parse.Parser<Value>): Setting<Value | undefined> => ({
  parse: parser,
  fallback: undefined,
});
/** An empty value is refused: it would switch a guard off without a word. */
const name = parse.matching(/./, "a name");

const GENERAL = {
  skip_acl: flag(false),
  allow_digest: flag(true),
  digest_algorithm: { parse: parse.oneOf<string>(ALGORITHMS), fallback: "sha1" },
  required_schemes: unset(schemeList),
};

const LOGIN = {
  jaas_file: unset(parse.path),
  jaas_section: { parse: name, fallback: "Server" },
  acl_scheme: flag(true),
  allow_failed_clients: flag(false),
  any_user_id: unset(name),
  auth_to_local: { parse: parseNameRules, fallback: parseNameRules("DEFAULT") },
  "kerberos.keytab": unset(parse.path),
  "kerberos.principal": unset(name),
  "kerberos.config_file": unset(parse.path),
  "kerberos.default_realm": unset(name),
  "kerberos.remove_host_from_principal": flag(false),
  "kerberos.remove_realm_from_principal": flag(false),
};

const USER = { name: unset(name), password: { ...unset(parse.text), secret: true, verbatim: true } };

export const AUTHENTICATION_TABLES = [GENERAL, LOGIN, USER];

function schemeList(text: string): string[] {
  const check = parse.matching(/^(sasl|digest|x509|ip)$/, "a list of sasl, digest, x509 and ip, with commas");
  return text
    .replace(/,$/, "")
    .split(",")
    .map((scheme) => check(scheme.trim()));
}

export function readAuthentication(reader: SettingsReader): AuthenticationConfig {
  const general = reader.section(AUTHENTICATION, GENERAL);
  const login = reader.section(SASL, LOGIN);
  const sasl = readSasl(reader, login);
  const hasSaslScheme = reader.find(SASL) !== undefined && login.acl_scheme;
  const { required_schemes: requiredSchemes, allow_digest: allowsDigest } = general;
  const isProvable = (scheme: string): boolean =>
    scheme === "sasl" ? hasSaslScheme && sasl !== undefined : scheme !== "digest" || allowsDigest;
  if (requiredSchemes?.some(isProvable) === false) {
    const cause = !requiredSchemes.includes("sasl")
      ? "the digest scheme is off"
      : sasl === undefined
        ? "SASL has neither users nor a keytab"
        : "the sasl scheme is off (acl_scheme, or authProvider in a zoo.cfg)";
    throw reader.fault(`${AUTHENTICATION}.required_schemes`, `would admit no client: ${cause}`);
  }
  if (general.skip_acl) reader.warnings.push("SECURITY: ACLs are not checked, so every client may do anything");
  const digestAlgorithm = allowsDigest ? general.digest_algorithm : null;
  return { skipsAcls: general.skip_acl, digestAlgorithm, requiredSchemes, hasSaslScheme, sasl };
}

function readSasl(reader: SettingsReader, values: ValuesOf<typeof LOGIN>): SaslConfig | undefined {
  const fromFile = readJaas(reader, values);
  const passwords = new Map([...(fromFile?.passwords ?? []), ...readUsers(reader)]);
  const keytab = values["kerberos.keytab"] ?? fromFile?.kerberos?.keytab;
  const principal = values["kerberos.principal"] ?? fromFile?.kerberos?.principal;
  const superUsers = reader.repeated(`${SASL}.super_users.name`, name);
  reader.startOnly.set(`${SASL}.users`, passwords);
  reader.startOnly.set(`${SASL}.kerberos`, [keytab, principal]);
  if (keytab === undefined && principal !== undefined) throw reader.fault(`${SASL}.kerberos.keytab`, "is missing");
  if (keytab === undefined && passwords.size === 0) return undefined;
  if (keytab !== undefined && passwords.size > 0) {
    reader.warnings.push("The SASL users with passwords cannot log in: a server with a keytab takes only Kerberos");
  }
  const configFile = values["kerberos.config_file"];
  return {
    kerberos:
      keytab === undefined ? undefined : { keytab, principal: principal === "*" ? undefined : principal, configFile },
    passwords,
    naming: {
      rules: values.auth_to_local,
      removesHost: values["kerberos.remove_host_from_principal"],
      removesRealm: values["kerberos.remove_realm_from_principal"],
    },
    defaultRealm: values["kerberos.default_realm"],
    superUsers,
    anyUserId: values.any_user_id,
    allowsFailedClients: values.allow_failed_clients,
  };
}

function readJaas(reader: SettingsReader, values: ValuesOf<typeof LOGIN>): ServerLogin | undefined {
  const { jaas_file: file, jaas_section: section } = values;
  if (file === undefined) return undefined;
  reader.files.push(file);
  const entries = readJaasSection(file, section);
  if (entries.length === 0) throw configError(file, `has no section ${section}`);
  return serverLoginOf(entries);
}

function readUsers(reader: SettingsReader): Map<string, string> {
  const users = new Map<string, string>();
  const path = `${SASL}.users.user`;
  for (const element of childrenNamed(reader.find(`${SASL}.users`), "user")) {
    reader.used.add(element);
    const { name, password } = reader.section(path, USER, element);
    if (name === undefined || password === undefined) {
      throw configError(element.origin, `${path} needs a name and a password`);
    }
    if (users.has(name)) throw configError(element.origin, `${path} ${JSON.stringify(name)} is given twice`);
    users.set(name, password);
  }
  return users;
}
