/** `level` wraps what LevelDB said in a general "failed to open". */
function rootOf(error: unknown): NodeJS.ErrnoException {
  const failure = error as Error;
  return failure.cause instanceof Error ? rootOf(failure.cause) : failure;
}

export function hasCode(error: unknown, code: string): boolean {
  return rootOf(error).code === code;
}

/** `action` completes "Cannot ...". */
export function diskFailure(action: string, error: unknown): Error {
  const { message } = rootOf(error);
  const reason = /no space left|quota exceeded/i.test(message)
    ? `the disk is full (${message}). Free some space and start the server again`
    : message;
  return new Error(`Cannot ${action}: ${reason}`, { cause: error });
}

/** A start would no longer find what the running server has stored. */
export class FilesLostError extends Error {}

export function filesLost(what: string): FilesLostError {
  return new FilesLostError(`${what} was deleted or replaced while the server was running`);
}

/** NFS reports a file that another machine has deleted as stale. */
export function isMissing(error: unknown): boolean {
  return ["ENOENT", "ENOTDIR", "ESTALE"].some((code) => hasCode(error, code));
}
