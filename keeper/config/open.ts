import { readDocument } from "./document/document.js";
import { SettingsReader } from "./reader.js";
import type { ConfigSource } from "./types.js";

/** Reads and merges the files. Without a main file, the built-in configuration. */
export function openSettings(mainFile: string | undefined, source: ConfigSource): SettingsReader {
  return new SettingsReader(mainFile, readDocument(mainFile, source), source.env);
}
