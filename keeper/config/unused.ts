/** Names the settings that nothing has read. */
import { distance } from "fastest-levenshtein";
import type { Element } from "./document/element.js";
import type { SettingsReader } from "./reader.js";
import { LOOK_ALIKES } from "./settings.js";

const MAX_NAMED = 200;
const SECURITY_NAME = /secur|passw|superdigest|(^|_)acl|ssl|tls|cert|auth|verif|cipher|listen_host/i;
/** A ClickHouse server that shares the file has its own settings of these names. */
const SERVERS_OWN = /^(tcp_port|tcp_port_secure|http_port|https_port|interserver_https?_(host|port)|tmp_path)$/;
const SWITCHED_OFF = /^(false|0|no|off)$/i;

interface Unused {
  readonly label: string;
  readonly concernsSecurity: boolean;
}

export function warnOfUnused(reader: SettingsReader): void {
  const unused = unusedBelow(reader, reader.root, "");
  const labels = (concernsSecurity: boolean): string => {
    const all = [...new Set(unused.flatMap((one) => (one.concernsSecurity === concernsSecurity ? [one.label] : [])))];
    return all.slice(0, MAX_NAMED).join(", ") + (all.length > MAX_NAMED ? ` and ${all.length - MAX_NAMED} more` : "");
  };
  if (labels(true) !== "") reader.warnings.push(`SECURITY: these settings are NOT in force: ${labels(true)}`);
  if (labels(false) !== "")
    reader.warnings.push(`These settings have no meaning here and are ignored: ${labels(false)}`);
}

function unusedBelow(reader: SettingsReader, parent: Element, prefix: string): Unused[] {
  const known = [...(reader.knownNames.get(parent) ?? [])];
  return parent.children.flatMap((element) => {
    const { name } = element;
    const path = prefix + name;
    if (reader.secrets.has(element)) return [];
    if (reader.used.has(element)) return unusedBelow(reader, element, `${path}.`);
    if (path === "openSSL") {
      return {
        label: `${path} (neither tcp_port_secure nor raft_configuration.secure is set)`,
        concernsSecurity: false,
      };
    }
    if (SERVERS_OWN.test(path) || LOOK_ALIKES.has(name)) return { label: path, concernsSecurity: false };
    const repeated = known.includes(name);
    const meant = repeated ? undefined : (placeOf(name, reader) ?? nearest(name, known));
    const hint = repeated
      ? " (repeated: the first one counts)"
      : meant === undefined
        ? ""
        : ` (did you mean ${meant}?)`;
    const mayBeOurs = prefix !== "" || hint !== "";
    return {
      label: path + hint,
      concernsSecurity: mayBeOurs && SECURITY_NAME.test(name + hint) && !SWITCHED_OFF.test(element.text.trim()),
    };
  });
}

/** For a setting in the wrong section, the place where it belongs. */
function placeOf(name: string, reader: SettingsReader): string | undefined {
  const places = [...reader.knownPaths].filter((path) => path === name || path.endsWith(`.${name}`));
  const distinctive = name.includes("_") || name === "secure" || name === "superdigest";
  if (places.length !== 1 || !distinctive) return undefined;
  return places[0] === name ? `${name} at the top level` : places[0];
}

function nearest(name: string, known: readonly string[]): string | undefined {
  let best: string | undefined;
  let bestDistance = Math.min(4, Math.max(2, Math.floor(name.length / 4))) + 1;
  for (const candidate of known) {
    const edits = distance(name.toLowerCase(), candidate.toLowerCase());
    if (edits < bestDistance && edits <= candidate.length / 2) [best, bestDistance] = [candidate, edits];
  }
  return best;
}
