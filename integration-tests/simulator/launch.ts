/** `npm run simulate`: bundles `main.ts`, and runs it with this process's arguments. */
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { bundle } from "./bundle.js";

await import(pathToFileURL(await bundle(join(import.meta.dirname, "main.ts"), "main")).href);
