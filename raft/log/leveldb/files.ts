import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { Unsound } from "./cursor.js";

const DATABASE_FILE = /^(CURRENT|MANIFEST-\d+|\d+\.(log|ldb))$/;

const padded = (number: number): string => String(number).padStart(6, "0");
export const journalName = (number: number): string => `${padded(number)}.log`;
export const tableName = (number: number): string => `${padded(number)}.ldb`;
export const numberIn = (name: string): number => Number(/\d+/.exec(name));

/** In ascending order. */
export function journalNumbers(names: readonly string[]): number[] {
  return names
    .filter((name) => /^\d+\.log$/.test(name))
    .map(numberIn)
    .sort((a, b) => a - b);
}

export function listDatabase(folder: string): string[] {
  return readdirSync(folder).filter((name) => DATABASE_FILE.test(name));
}

export interface DatabaseFiles {
  readonly folder: string;
  readonly names: readonly string[];
  /** Throws `Unsound` if there is no such file. */
  read(name: string): Buffer;
  close(): void;
}

/** The files of a database that no LevelDB has open. However many they are, they take one descriptor at a time. */
export function restingFiles(folder: string): DatabaseFiles {
  const names = listDatabase(folder);
  return {
    folder,
    names,
    read(name) {
      if (!names.includes(name)) throw new Unsound("is missing");
      return readFileSync(join(folder, name));
    },
    close: () => undefined,
  };
}
