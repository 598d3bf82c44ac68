import { fileURLToPath } from "node:url";

export const STORE_PASSWORD = "hunter2";

/** One of the files that make.sh has made. */
export const store = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
