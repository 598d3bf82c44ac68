import { ErrorCode } from "../../../keeper/protocol/codes.js";
import { WriteRule } from "../../../keeper/state/index.js";
import type { Author, GuardKind } from "../clients/logins.js";

/** A plain model of the node with a `sasl` ACL, which says how each write to it must end. */
export class GuardModel {
  #owner: string | undefined;

  play(kind: GuardKind, { user, passesEveryAcl }: Author, rules: number): ErrorCode {
    if (kind === "touch") {
      if (this.#owner === undefined) return ErrorCode.NoNode;
      return passesEveryAcl || user === this.#owner ? ErrorCode.Ok : ErrorCode.NoAuth;
    }
    if (user === undefined || (rules & WriteRule.SaslScheme) === 0) return ErrorCode.InvalidAcl;
    this.#owner = user;
    return ErrorCode.Ok;
  }
}
