import { ErrorCode } from "../../../keeper/protocol/codes.js";
import type { QuotaListing, State } from "../../../keeper/state/contract.js";
import { finish, WriteRule } from "../../../keeper/state/index.js";
import type { QuotaKind } from "../clients/quota-writes.js";
import type { World } from "../world/world.js";

/** A plain model of the subtree under the quota, which says how each write to it must end. */
export class QuotaModel {
  #hardLimit: number | undefined;
  /** The owner of each child, or 0 for a persistent one. */
  #children: bigint[] = [];

  play(kind: QuotaKind, limit: number, sessionId: bigint, rules: number): ErrorCode {
    if (kind === "setQuota" || kind === "dropQuota") {
      this.#hardLimit = kind === "setQuota" ? limit : undefined;
      return ErrorCode.Ok;
    }
    const children = [...(kind === "refill" ? [] : this.#children), 0n, sessionId];
    const isEnforced = (rules & WriteRule.EnforceQuota) !== 0;
    if (isEnforced && 1 + children.length > (this.#hardLimit ?? Infinity)) return ErrorCode.QuotaExceeded;
    this.#children = children;
    return ErrorCode.Ok;
  }

  onSessionEnded(sessionId: bigint): void {
    this.#children = this.#children.filter((owner) => owner !== sessionId);
  }
}

/** The usage that a server keeps must be what a walk of its tree finds. */
export function checkQuotaUsage(world: World, name: string, state: State): void {
  for (const { path, usage } of finish(state.listQuotas()) as QuotaListing[]) {
    const inside = [...state.nodes()].filter((node) => `${node.path}/`.startsWith(`${path}/`));
    const bytes = inside.reduce((sum, node) => sum + (node.data?.length ?? 0), 0);
    world.reach("quota usage checked");
    if (usage.count === inside.length && usage.bytes === bytes) continue;
    const details = `${name} counts ${usage.count} nodes of ${usage.bytes} bytes, not ${inside.length} of ${bytes}`;
    world.violate("quotas", details);
  }
}
