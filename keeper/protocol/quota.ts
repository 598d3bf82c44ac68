/** A quota on `/a` is the two nodes `/zookeeper/quota/a/zookeeper_limits` and `zookeeper_stats`. These are their texts. */
export const QUOTA_ROOT = "/zookeeper/quota";
export const LIMITS_NAME = "zookeeper_limits";
export const STATS_NAME = "zookeeper_stats";
export const NO_LIMIT = -1;
/** Only this much of a limits node is read. The four fields take at most 125 bytes. */
export const MAX_LIMITS_BYTES = 1024;

/** `count` and `bytes` are the soft limits. */
export interface QuotaLimits {
  count: number;
  bytes: number;
  countHardLimit: number;
  byteHardLimit: number;
}

/** The nodes of a subtree with its top, and the sum of their data lengths. */
export interface QuotaUsage {
  readonly count: number;
  readonly bytes: number;
}

/** A field that is absent or no whole number sets no limit. Writes in the log depend on this, so it must never change. */
export function parseLimits(text: string): QuotaLimits {
  const limits = { count: NO_LIMIT, bytes: NO_LIMIT, countHardLimit: NO_LIMIT, byteHardLimit: NO_LIMIT };
  for (const field of text.split(/[,;]/)) {
    const [key, value = ""] = field.split("=");
    if (Object.hasOwn(limits, key)) limits[key as keyof QuotaLimits] = /^\+?\d{1,19}$/.test(value) ? +value : NO_LIMIT;
  }
  return limits;
}

/** The `=` before the first `;` is ZooKeeper's. It lets the parser of its older releases stop there. */
export function formatLimits({ count, bytes, countHardLimit, byteHardLimit }: QuotaLimits): string {
  return `count=${count},bytes=${bytes}=;byteHardLimit=${byteHardLimit};countHardLimit=${countHardLimit}`;
}

export function formatUsage({ count, bytes }: QuotaUsage): string {
  return `count=${count},bytes=${bytes}`;
}
