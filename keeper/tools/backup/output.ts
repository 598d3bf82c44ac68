import { stat } from "node:fs/promises";
import { AtomicFile, realFileSystem } from "../../../snapshot/index.js";

export const STANDARD_OUTPUT = "-";

interface Output {
  append(bytes: Buffer): Promise<void>;
  commit(): Promise<unknown>;
  abort(): Promise<void>;
}

/** A file appears, or replaces an earlier one, only once it is committed. What has gone to standard output cannot be taken back. */
export async function openOutput(path: string): Promise<Output> {
  if (path === STANDARD_OUTPUT) return standardOutput();
  if ((await stat(path).catch(() => undefined))?.isFile() === false) {
    throw new Error(`Cannot write ${path}: it exists and is not a regular file`);
  }
  return new AtomicFile(realFileSystem, path, `${path}.${process.pid}.tmp`);
}

function standardOutput(): Output {
  if (process.stdout.isTTY) throw new Error("A backup is binary. Send standard output to a file or a pipe.");
  // The write's callback reports the error. Without a listener it would also end the process with a stack trace.
  process.stdout.on("error", () => undefined);
  return {
    append: (bytes) =>
      new Promise((resolve, reject) =>
        process.stdout.write(bytes, (error) =>
          error ? reject(new Error(`Cannot write to standard output: ${error.message}`)) : resolve(),
        ),
      ),
    commit: () => Promise.resolve(),
    abort: () => Promise.resolve(),
  };
}
