import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describeFailure } from "../../../config/document/text.js";
import { DecodeError } from "../../../protocol/reader.js";

const SNAPSHOT = /^snapshot_(\d+)(?:_[\da-f-]+)?\.bin(?:\.zstd)?$/;
const CHANGELOG = /^changelog_(\d+)_(\d+)\.bin(?:\.zstd)?$/;

export interface DataFile {
  readonly path: string;
  /** The last entry that a snapshot includes, or the first of a changelog. */
  readonly index: number;
}

export interface ChangelogFile extends DataFile {
  /** The file holds no later entry, and may end earlier. */
  readonly plannedLastIndex: number;
}

export function listSnapshots(folder: string): DataFile[] {
  return list(folder, SNAPSHOT);
}

export function listChangelogs(folder: string): ChangelogFile[] {
  return list(folder, CHANGELOG);
}

/** In ascending order, and without the files that a `tmp_` file marks as unfinished. */
function list(folder: string, pattern: RegExp): ChangelogFile[] {
  let names: string[];
  try {
    names = readdirSync(folder).sort();
  } catch (error) {
    throw new Error(`${folder} cannot be read: ${describeFailure(error)}`, { cause: error });
  }
  const all = new Set(names);
  const files = names.flatMap((name) => {
    const match = pattern.exec(name);
    if (match === null || all.has(`tmp_${name}`)) return [];
    return { path: join(folder, name), index: Number(match[1]), plannedLastIndex: Number(match.at(-1)) };
  });
  return files.sort((left, right) => left.index - right.index);
}

/** An error that names the file, if it is about the file's contents or about reading it. */
export function blame(path: string, error: unknown): unknown {
  if (error instanceof DecodeError) return new Error(`${path} cannot be converted: ${error.message}`, { cause: error });
  const isOfSystem = (error as NodeJS.ErrnoException).syscall !== undefined;
  return isOfSystem ? new Error(`${path} cannot be read: ${describeFailure(error)}`, { cause: error }) : error;
}
