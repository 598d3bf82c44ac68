import type { Logger, Runtime } from "../../../raft/ports.js";
import { NO_LIMIT } from "../../protocol/quota.js";
import type { QuotaExcess, QuotaListing, State } from "../../state/contract.js";
import type { Steps } from "../../state/index.js";

const WARNING_INTERVAL_MS = 1000;
/** Clients can make and drop quotas without end. Beyond this many, the longest known namespace loses its count of errors. */
const MAX_NAMESPACES = 1000;
const MAX_NAME_CHARACTERS = 256;

export interface QuotaWatchHost {
  readonly runtime: Runtime;
  readonly logger: Logger;
  readonly state: State;
  readonly reads: { readLong<Result>(begin: (state: State) => Steps<Result>): Promise<Result> };
}

/** The sums over the quotas whose paths begin with one name. A limit is -1 if none of them has one. */
export interface QuotaFigures {
  readonly namespace: string;
  countLimit: number;
  bytesLimit: number;
  countUsage: number;
  bytesUsage: number;
  /** Writes of this server's clients that a hard limit has refused. */
  readonly exceededErrors: number;
}

/** What an operator learns of quotas. */
export class QuotaWatch {
  readonly #host: QuotaWatchHost;
  readonly #errors = new Map<string, number>();
  #warnedAtMs = -Infinity;

  constructor(host: QuotaWatchHost) {
    this.#host = host;
  }

  onExcess({ path, measure, total, limit, isHard }: QuotaExcess): void {
    if (isHard) this.#countError(namespaceOf(path));
    const nowMs = this.#host.runtime.monotonicMs();
    if (nowMs - this.#warnedAtMs < WARNING_INTERVAL_MS) return;
    this.#warnedAtMs = nowMs;
    const kind = `${isHard ? "hard" : "soft"}${measure === "count" ? "Count" : "Byte"}Limit`;
    const shown = path.slice(0, MAX_NAME_CHARACTERS);
    this.#host.logger.warn(`Quota exceeded: ${shown} [current ${measure}=${total}, ${kind}=${limit}]`);
  }

  async figures(): Promise<QuotaFigures[]> {
    const { state, reads } = this.#host;
    return state.mayHaveQuotas ? reads.readLong((current) => this.#sum(current.listQuotas())) : [];
  }

  *#sum(listings: Steps<QuotaListing[]>): Steps<QuotaFigures[]> {
    const sums = new Map<string, QuotaFigures>();
    for (const { path, limit, usage } of yield* listings) {
      const namespace = namespaceOf(path);
      const sum = sums.get(namespace) ?? this.#emptySum(namespace);
      sums.set(namespace, sum);
      sum.countLimit = addLimits(sum.countLimit, limit.count);
      sum.bytesLimit = addLimits(sum.bytesLimit, limit.bytes);
      sum.countUsage += usage.count;
      sum.bytesUsage += usage.bytes;
    }
    return [...sums.values()];
  }

  #emptySum(namespace: string): QuotaFigures {
    const exceededErrors = this.#errors.get(namespace) ?? 0;
    return { namespace, countLimit: NO_LIMIT, bytesLimit: NO_LIMIT, countUsage: 0, bytesUsage: 0, exceededErrors };
  }

  #countError(namespace: string): void {
    const errors = this.#errors;
    errors.set(namespace, (errors.get(namespace) ?? 0) + 1);
    const [oldest] = errors.keys();
    if (errors.size > MAX_NAMESPACES) errors.delete(oldest);
  }
}

function namespaceOf(path: string): string {
  return path.split("/", 2)[1].slice(0, MAX_NAME_CHARACTERS);
}

function addLimits(left: number, right: number): number {
  return left === NO_LIMIT || right === NO_LIMIT ? Math.max(left, right) : left + right;
}
