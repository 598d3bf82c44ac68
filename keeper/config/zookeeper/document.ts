/** From a zoo.cfg to the tree that an XML file would give. */
import { extname } from "node:path";
import type { ConfigSource } from "../types.js";
import { readJavaFlags } from "./java-flags.js";
import { parsePropertiesFile, Properties, type Property } from "./properties.js";
import { Translation, type TranslationOptions } from "./translation.js";
import { TRANSLATORS } from "./translators.js";
import { reportUnused } from "./unused.js";

/** ZooKeeper ignores keys that it does not know, so one file can serve both programs. */
const OWN_PREFIX = "keeper.";

export function isZooCfg(file: string, text: string): boolean {
  if (/^\.(xml|ya?ml)$/i.test(extname(file)) || /^\s*</.test(text)) return false;
  const isYaml = /^[ \t]*["']?keeper_server["']?:/m.test(text);
  return !isYaml && (/^[ \t]*(dataDir|clientPort|tickTime)[ \t=:]/m.test(text) || /zoo\.cfg$/.test(file));
}

export function translateZooCfg(
  file: string,
  text: string,
  env: ConfigSource["env"],
  options: TranslationOptions = {},
): Translation {
  return translateProperties(file, parsePropertiesFile(text, file), env, options);
}

/** `file` is where the zoo.cfg is, or would be. */
export function translateProperties(
  file: string,
  keys: readonly Property[],
  env: ConfigSource["env"],
  options: TranslationOptions,
): Translation {
  const { properties, scripts, variables } = readJavaFlags(file, env);
  const zoo = new Translation(file, new Properties(keys, properties), variables, options);
  zoo.files.push(...scripts);
  zoo.set("keeper_server.compatibility", "zookeeper");
  for (const translate of TRANSLATORS) translate(zoo);
  for (const own of zoo.properties.takePrefixed(OWN_PREFIX)) zoo.set(own.key.slice(OWN_PREFIX.length), own.value, own);
  reportUnused(zoo);
  return zoo;
}
