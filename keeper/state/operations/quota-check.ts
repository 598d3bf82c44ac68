import type { ErrorCode } from "../../protocol/codes.js";
import type { Writer } from "../../protocol/writer.js";
import type { Steps } from "../slices.js";
import { WriteRule } from "../write-rules.js";
import type { WriteContext, WriteOperation } from "./operation.js";
import type { Request } from "./request.js";

export function enforcesQuotas({ rules, quotas }: WriteContext): boolean {
  return (rules & WriteRule.EnforceQuota) !== 0 && !quotas.isEmpty;
}

/** Ends a write that its quota has not admitted: with the refusal, or by running it again once the usage is counted. */
export function refuseOrRetry(
  verdict: ErrorCode | Steps<unknown>,
  run: WriteOperation["run"],
  ...given: [WriteContext, Request, Writer | undefined]
): ErrorCode | Steps {
  return typeof verdict === "number" ? verdict : retry(verdict, () => run(...given));
}

function* retry(counting: Steps<unknown>, run: () => ErrorCode | Steps): Steps {
  yield* counting;
  const outcome = run();
  return typeof outcome === "number" ? outcome : yield* outcome;
}
