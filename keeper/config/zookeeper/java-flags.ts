/** The `-D` properties that ZooKeeper's start script would pass to Java. */
import type { ConfigSource } from "../types.js";
import type { Property } from "./properties.js";

/** In the order of Java's command line, where the last of a repeated property counts. */
const VARIABLES = ["SERVER_JVMFLAGS", "JVMFLAGS"];

export function readJavaProperties(env: ConfigSource["env"]): Property[] {
  return VARIABLES.flatMap((origin) =>
    // The script leaves the variables unquoted, so the shell splits them at blanks and keeps any quotes.
    (env[origin] ?? "").split(/\s+/).flatMap((word) => {
      const [, key, value = ""] = /^-D([^=]+)(?:=(.*))?$/.exec(word) ?? [];
      return key === undefined ? [] : { key, value, origin };
    }),
  );
}
