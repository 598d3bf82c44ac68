/** From the numbers on the wire to the errors that a program sees. */
import { ErrorCode } from "../../protocol/codes.js";
import { errorName, MultiError, RequestError } from "../errors.js";
import { KeeperError, type KeeperErrorCode } from "./error.js";

const ANSWERS = new Set<string>([
  ...["SessionExpired", "NoNode", "NodeExists", "NotEmpty", "BadVersion", "BadArguments", "NoChildrenForEphemerals"],
  ...["NoAuth", "InvalidAcl", "AuthFailed", "AuthenticationRequired", "QuotaExceeded", "OutOfMemory", "Unimplemented"],
  ...["NewConfigNoQuorum", "ReconfigInProgress", "ReconfigDisabled"],
]);
const OUTCOME_UNKNOWN: readonly number[] = [
  ErrorCode.ConnectionLoss,
  ErrorCode.OperationTimeout,
  ErrorCode.SessionMoved,
];

/** `subjects` has one for each step of a transaction, and otherwise just one. Other errors pass through. */
export function publicError(error: unknown, subjects: readonly (string | undefined)[]): unknown {
  if (!(error instanceof RequestError)) return error;
  if (OUTCOME_UNKNOWN.includes(error.code))
    return new KeeperError("ConnectionLoss", error.message.replace(/^\w+: /, ""));
  const step = error instanceof MultiError ? error.codes.indexOf(error.code) : undefined;
  const name = errorName(error.code);
  if (!ANSWERS.has(name)) return new KeeperError("ServerError", `the code ${error.code}`, step);
  return new KeeperError(name as KeeperErrorCode, subjects[step ?? 0], step);
}

export function failsWith(error: unknown, ...codes: KeeperErrorCode[]): boolean {
  return error instanceof KeeperError && codes.includes(error.code);
}

/** Resolves to undefined where the request fails with one of `codes`. */
export async function unless<Result>(
  request: Promise<Result>,
  ...codes: KeeperErrorCode[]
): Promise<Result | undefined> {
  try {
    return await request;
  } catch (error) {
    if (failsWith(error, ...codes)) return undefined;
    throw error;
  }
}

/** Stops waiting when the signal aborts. The work itself goes on. */
export function untilAborted<Result>(work: Promise<Result>, signal: AbortSignal | undefined): Promise<Result> {
  if (signal === undefined) return work;
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason as Error);
    signal.addEventListener("abort", onAbort);
    if (signal.aborted) onAbort();
    void work.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}
