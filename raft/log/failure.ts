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
