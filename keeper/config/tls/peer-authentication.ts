import type { PeerAccount, PeerAuthentication } from "../../../raft/transport/index.js";
import { childrenNamed } from "../document/element.js";
import type { SettingsReader } from "../reader.js";
import { PEER_ACCOUNT, PEER_AUTHENTICATION, PEER_AUTHENTICATION_PATH } from "./settings.js";

/** The key of each takes a twentieth of a second to derive at a start. */
const MAX_ACCOUNTS = 64;

export function readPeerAuthentication(reader: SettingsReader): PeerAuthentication | undefined {
  const path = PEER_AUTHENTICATION_PATH;
  const section = reader.find(path);
  if (section === undefined) return undefined;
  const {
    user,
    password,
    require_outgoing: proves,
    require_incoming: required,
  } = reader.section(path, PEER_AUTHENTICATION);
  const elements = childrenNamed(section, "account");
  if (elements.length > MAX_ACCOUNTS) throw reader.fault(`${path}.account`, `is given more than ${MAX_ACCOUNTS} times`);
  const accounts = elements.map((element, index): PeerAccount => {
    reader.used.add(element);
    const account = reader.section(`${path}.account[${index}]`, PEER_ACCOUNT, element);
    if (account.password === undefined) throw reader.fault(`${path}.account`, `${account.user} has no password`);
    return { user: account.user, password: account.password };
  });

  if (password === undefined && (proves || accounts.length === 0)) throw reader.fault(`${path}.password`, "is missing");
  // Messages flow both ways on a link, so one that this server opens is a way in too.
  if (required && !proves) throw reader.fault(`${path}.require_incoming`, "needs require_outgoing");
  const own = password === undefined ? undefined : { user, password };
  return { own: proves ? own : undefined, accepted: accounts.length === 0 && own ? [own] : accounts, required };
}
