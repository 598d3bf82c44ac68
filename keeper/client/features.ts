import { ErrorCode, FEATURE_FLAGS, type FeatureFlag } from "../protocol/codes.js";
import { tolerate } from "./errors.js";
import type { Client } from "./index.js";

/** The extensions that the server has switched on, or undefined for plain ZooKeeper. */
export async function readFeatures(client: Client): Promise<Set<FeatureFlag> | undefined> {
  const node = await tolerate(client.getData("/keeper/feature_flags"), ErrorCode.NoNode, ErrorCode.NoAuth);
  const bits = node?.data;
  if (!bits) return undefined;
  return new Set(FEATURE_FLAGS.filter((_, flag) => ((bits.at(flag >> 3) ?? 0) & (0x80 >> (flag & 7))) !== 0));
}

/** It alone reports an open ACL as an empty list. */
export async function isClickHouseKeeper(client: Client): Promise<boolean> {
  return (await tolerate(client.getAcl("/keeper"), ErrorCode.NoNode, ErrorCode.NoAuth))?.acl.length === 0;
}
