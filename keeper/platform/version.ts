import { createRequire } from "node:module";

export const VERSION = (createRequire(import.meta.url)("znode-keeper/package.json") as { version: string }).version;
