/** From a zoo.cfg to the tree that an XML file would give. */
import { extname } from "node:path";
import type { ConfigSource } from "../types.js";
import { readJavaProperties } from "./java-flags.js";
import { parseProperties, Properties } from "./properties.js";
import { Translation } from "./translation.js";
import { TRANSLATORS } from "./translators.js";
import { reportUnused } from "./unused.js";

/** ZooKeeper ignores keys that it does not know, so one file can serve both programs. */
const OWN_PREFIX = "keeper.";

export function isZooCfg(file: string, text: string): boolean {
  if (/^\.(xml|ya?ml)$/i.test(extname(file)) || /^\s*</.test(text)) return false;
  return /^[ \t]*(dataDir|clientPort|tickTime)[ \t=:]/m.test(text) || /(^|\/)zoo\.cfg$|\.properties$/.test(file);
}

export function translateZooCfg(file: string, text: string, env: ConfigSource["env"]): Translation {
  const zoo = new Translation(file, new Properties(parseProperties(text, file), readJavaProperties(env)), env);
  zoo.set("keeper_server.compatibility", "zookeeper");
  for (const translate of TRANSLATORS) translate(zoo);
  for (const own of zoo.properties.takePrefixed(OWN_PREFIX)) zoo.set(own.key.slice(OWN_PREFIX.length), own.value, own);
  reportUnused(zoo);
  return zoo;
}
