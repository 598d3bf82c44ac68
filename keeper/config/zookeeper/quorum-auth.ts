/** SASL between servers (`quorum.auth.*`). The JAAS file's accounts become those of Keeper's own challenge. */
import { accountsOf, isKerberos, type JaasEntry } from "../jaas.js";
import { PEER_AUTHENTICATION_PATH as PATH } from "../tls/settings.js";
import { jaasFileOf } from "./jaas-file.js";
import { fault, type Property } from "./properties.js";
import type { Translation } from "./translation.js";

const PREFIX = "quorum.auth.";
/** In the order in which a site turns them on. */
const SWITCHES = ["enableSasl", "learnerRequireSasl", "serverRequireSasl"].map((name) => PREFIX + name);

export function translateQuorumAuth(zoo: Translation): void {
  const switches = SWITCHES.map((key) => (zoo.flag(key) ? zoo.properties.take(key) : undefined));
  const [serverSection, learnerSection] = [
    ["server", "QuorumServer"],
    ["learner", "QuorumLearner"],
  ].map(([role, fallback]) => zoo.properties.take(`${PREFIX}${role}.saslLoginContext`)?.value || fallback);
  zoo.properties.take(`${PREFIX}kerberos.servicePrincipal`);
  zoo.properties.take("quorum.cnxn.threads.size");
  switches.forEach((property, index) => {
    if (property && index > 0 && !switches[index - 1]) throw fault(property, `needs ${SWITCHES[index - 1]}=true`);
  });
  const [enabled, proves, required] = switches;
  if (enabled === undefined || zoo.standalone) return;

  const setStage = (): void => {
    zoo.set(`${PATH}.require_outgoing`, proves !== undefined, proves);
    zoo.set(`${PATH}.require_incoming`, required !== undefined, required);
  };
  const jaas = jaasFileOf(zoo);
  if (zoo.properties.peek(`keeper.${PATH}.password`)) return setStage();
  if (jaas === undefined)
    throw fault(enabled, "needs a JAAS file: put -Djava.security.auth.login.config=FILE into SERVER_JVMFLAGS");
  const [server, learner] = [serverSection, learnerSection].map((section) => {
    const entries = jaas.section(section);
    if (entries.length === 0) throw fault(enabled, `needs the section ${section} in ${jaas.path}`);
    return entries;
  });
  if ([...server, ...learner].some(isKerberos)) return replaceKerberos(zoo, enabled);
  setStage();
  setAccounts(zoo, server, learner);
}

function setAccounts(zoo: Translation, server: readonly JaasEntry[], learner: readonly JaasEntry[]): void {
  const at = ([{ origin }]: readonly JaasEntry[], key: string): Property => ({ key, value: "", origin });
  for (const [option, setting] of [
    ["username", "user"],
    ["password", "password"],
  ]) {
    const value = learner.findLast(({ options }) => options.has(option))?.options.get(option);
    if (!value) throw fault(at(learner, option), "is missing");
    zoo.set(`${PATH}.${setting}`, value, at(learner, option));
  }
  const accounts = [...accountsOf(server)];
  if (accounts.length === 0) throw fault(at(server, "user_NAME"), "is missing, so no server could log in");
  for (const [index, [user, password]] of accounts.entries()) {
    zoo.set(`${PATH}.account[${index}].user`, user, at(server, `user_${user}`));
    zoo.set(`${PATH}.account[${index}].password`, password, at(server, `user_${user}`));
  }
}

function replaceKerberos(zoo: Translation, enabled: Property): void {
  const isOn = (name: string): boolean => zoo.get(`keeper_server.raft_configuration.${name}`) === "true";
  if (isOn("secure") && !isOn("port_unification")) {
    return zoo.warn(
      enabled,
      "uses Kerberos, which is not followed: servers prove themselves by their certificates alone",
    );
  }
  throw fault(
    enabled,
    `uses Kerberos, which Keeper's servers do not use with each other. On every server set keeper.${PATH}.password ` +
      "to one long random secret, or set sslQuorum=true with its stores and without portUnification",
  );
}
