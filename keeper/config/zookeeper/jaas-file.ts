import { homedir } from "node:os";
import { resolve } from "node:path";
import { type JaasEntry, readJaasSection } from "../jaas.js";
import type { Property } from "./properties.js";
import type { Translation } from "./translation.js";

/** Properties that no flag has to give. */
const SET_BY_JAVA = new Map([
  ["user.home", homedir],
  ["user.dir", (): string => process.cwd()],
  ["file.separator", (): string => "/"],
]);

export interface JaasFile {
  /** The Java property that names it. */
  readonly location: Property;
  readonly path: string;
  section(name: string): JaasEntry[];
}

export function jaasFileOf(zoo: Translation): JaasFile | undefined {
  const location = zoo.properties.takeJava("java.security.auth.login.config");
  if (location === undefined) return undefined;
  // Java takes a URL too, and a leading "=" tells it to read no other file.
  const path = resolve(location.value.replace(/^=?(file:)?/, ""));
  zoo.files.push(path);
  // An empty one counts as not set: it comes from a variable that Keeper has not seen, and would be an empty password.
  const valueOf = (property: string): string | undefined =>
    zoo.properties.takeJava(property)?.value || SET_BY_JAVA.get(property)?.();
  return { location, path, section: (name) => readJaasSection(path, name, valueOf) };
}
