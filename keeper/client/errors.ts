import { ErrorCode } from "../protocol/codes.js";

const NAMES = new Map<number, string>(Object.entries(ErrorCode).map(([name, code]) => [code, name]));

export function errorName(code: number): string {
  return NAMES.get(code) ?? `Error${code}`;
}

/** The server answered with an error, or the connection ended first (ConnectionLoss, OperationTimeout). */
export class RequestError extends Error {
  readonly code: number;

  constructor(code: number, subject?: string) {
    super(subject === undefined ? errorName(code) : `${errorName(code)}: ${subject}`);
    this.code = code;
  }
}

/** A transaction was rolled back. `code` is that of the part that failed. */
export class MultiError extends RequestError {
  /** One for each part: 0 before the part that failed, its error, and RuntimeInconsistency after it. */
  readonly codes: readonly number[];

  constructor(codes: readonly number[], subjects: readonly (string | undefined)[]) {
    const culprit = codes.findIndex((code) => code !== ErrorCode.Ok);
    super(codes[culprit], subjects[culprit]);
    this.codes = codes;
  }
}

export function hasCode(error: unknown, ...codes: number[]): error is RequestError {
  return error instanceof RequestError && codes.includes(error.code);
}

/** Resolves to undefined where the request fails with one of `codes`. */
export async function tolerate<Result>(request: Promise<Result>, ...codes: number[]): Promise<Result | undefined> {
  try {
    return await request;
  } catch (error) {
    if (hasCode(error, ...codes)) return undefined;
    throw error;
  }
}
