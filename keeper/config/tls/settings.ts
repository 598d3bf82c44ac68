/** The settings of TLS that ClickHouse Keeper does not have, and of authentication between servers. */
import { OPEN_SSL, type Setting, type ValuesOf } from "../settings.js";
import * as parse from "../values.js";
import { javaProtocols, listOf } from "./java-names.js";

const unset = <Value>(parser: parse.Parser<Value>): Setting<Value | undefined> => ({
  parse: parse.optional(parser),
  fallback: undefined,
});
const flag = (fallback: boolean): Setting<boolean> => ({ parse: parse.flag, fallback });
const file = { ...unset(parse.path), live: true };
const password = { ...unset(parse.text), secret: true };

/** Each section of `openSSL`. */
export const TLS_SECTION = {
  ...OPEN_SSL,
  keyStoreFile: file,
  keyStorePassword: { ...password, live: true },
  keyStorePasswordFile: file,
  trustStoreFile: file,
  trustStorePassword: { ...password, live: true },
  trustStorePasswordFile: file,
  revocationListFile: file,
  enabledProtocols: { ...unset(javaProtocols), live: true },
  cipherSuites: { ...unset(listOf), live: true },
};
export type TlsSectionValues = ValuesOf<typeof TLS_SECTION>;

/** In `keeper_server`. */
export const CLIENT_TLS = {
  tcp_port_unification: flag(false),
  tcp_port_secure_listen_host: unset(parse.host),
  x509_super_user: unset(parse.text),
};

/** In `keeper_server.raft_configuration`, beside `secure`. */
export const PEER_TLS = {
  port_unification: flag(false),
  verify_server_names: unset(parse.flag),
  verify_client_names: unset(parse.flag),
  reverse_lookups: flag(true),
};

export const PEER_ACCOUNT = { user: { parse: parse.text, fallback: "keeper" }, password };

export const PEER_AUTHENTICATION_PATH = "keeper_server.peer_authentication";
export const PEER_AUTHENTICATION = { ...PEER_ACCOUNT, require_outgoing: flag(true), require_incoming: flag(true) };
