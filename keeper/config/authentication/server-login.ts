import { configError } from "../document/element.js";
import { accountsOf, isKerberos, type JaasEntry } from "../jaas.js";

/** What the server's section of a JAAS file comes to. */
export interface ServerLogin {
  readonly passwords: Map<string, string>;
  readonly kerberos: { readonly keytab: string; readonly principal: string } | undefined;
}

const MAX_ACCOUNTS = 4096;

export function serverLoginOf(entries: readonly JaasEntry[]): ServerLogin {
  const passwords = accountsOf(entries);
  if (passwords.size > MAX_ACCOUNTS) throw configError(entries[0].origin, `has more than ${MAX_ACCOUNTS} users`);
  const entry = entries.find(isKerberos);
  if (entry === undefined) {
    if (passwords.size > 0) return { passwords, kerberos: undefined };
    throw configError(entries[0].origin, 'the section has neither a user_NAME="PASSWORD" nor a Krb5LoginModule');
  }
  const option = (key: string): string => {
    const value = entry.options.get(key);
    if (!value) throw configError(entry.origin, `${key} is missing, and a server needs it for Kerberos`);
    return value;
  };
  return { passwords, kerberos: { keytab: option("keyTab").replace(/^file:/i, ""), principal: option("principal") } };
}
