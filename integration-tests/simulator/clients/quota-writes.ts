/** Writes to a subtree with a quota. Each is a multi that holds its id, which tells its bytes from those of all others. */
import { op, type Operation } from "../../../keeper/client/operations.js";
import { CreateMode } from "../../../keeper/protocol/codes.js";
import { LIMITS_NAME, QUOTA_ROOT, STATS_NAME } from "../../../keeper/protocol/quota.js";

export const LIMITED = "/limited";
const MIRROR = QUOTA_ROOT + LIMITED;
const ANY_SIZE = 1_000_000;

/** `fill` adds a persistent and an ephemeral child. `refill` removes the subtree first. */
export const QUOTA_KINDS = ["setQuota", "setQuota", "dropQuota", "fill", "fill", "fill", "fill", "refill"] as const;
export type QuotaKind = (typeof QUOTA_KINDS)[number];

export function isQuotaKind(kind: string): kind is QuotaKind {
  return (QUOTA_KINDS as readonly string[]).includes(kind);
}

export function quotaWrite(kind: QuotaKind, id: number, limit: number): Operation {
  const data = String(id);
  const fill = [
    op.createIfNotExists(LIMITED, data),
    op.create(`${LIMITED}/${id}`, data),
    op.create(`${LIMITED}/${id}-ephemeral`, data, { mode: CreateMode.Ephemeral }),
  ];
  const parts = {
    setQuota: [
      ...[MIRROR, `${MIRROR}/${LIMITS_NAME}`, `${MIRROR}/${STATS_NAME}`].map((path) =>
        op.createIfNotExists(path, data),
      ),
      op.setData(`${MIRROR}/${LIMITS_NAME}`, `countHardLimit=${limit}`),
    ],
    dropQuota: [op.removeRecursive(MIRROR, ANY_SIZE), op.setData("/", data)],
    fill,
    refill: [op.removeRecursive(LIMITED, ANY_SIZE), ...fill],
  };
  return op.multi(parts[kind]);
}
