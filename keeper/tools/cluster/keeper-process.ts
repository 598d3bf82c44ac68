import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { LocalServer } from "./local-server.js";

// Found through the package's own name, so that this module names the built program when it runs from source too.
export const BUILT_FOLDER = dirname(createRequire(import.meta.url).resolve("znode-keeper"));
export const KEEPER_PROGRAM = join(BUILT_FOLDER, "cli", "main.js");

export const configFileIn = (dir: string): string => join(dir, "keeper_config.xml");

export class KeeperProcess extends LocalServer {
  readonly configFile = configFileIn(this.dir);

  command(): string[] {
    return [process.execPath, KEEPER_PROGRAM, "--config", this.configFile];
  }
}
