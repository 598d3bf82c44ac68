/** The parts that records and messages share. */
import { type History, type Sender, Stake } from "../core/history.js";
import type { Member } from "../types.js";
import { bool, type Codec, list, oneOf, optional, struct, text, u32, u64 } from "./binary.js";

const ancestors = list(u64);

/** Spelt out because every message has one. */
export const history: Codec<History> = {
  size: ({ origin }) => 29 + (origin ? 16 + ancestors.size(origin.ancestors) : 0),
  write(cursor, { cluster, epoch, branch, seed, origin }) {
    u64.write(cursor, cluster);
    u32.write(cursor, epoch);
    u64.write(cursor, branch);
    u64.write(cursor, seed);
    bool.write(cursor, origin !== undefined);
    if (!origin) return;
    u64.write(cursor, origin.atMs);
    ancestors.write(cursor, origin.ancestors);
    u64.write(cursor, origin.lastUsed);
  },
  read: (cursor) => ({
    cluster: u64.read(cursor),
    epoch: u32.read(cursor),
    branch: u64.read(cursor),
    seed: u64.read(cursor),
    origin: bool.read(cursor)
      ? { atMs: u64.read(cursor), ancestors: ancestors.read(cursor), lastUsed: u64.read(cursor) }
      : undefined,
  }),
};

export const stake = oneOf(Object.values(Stake));

export const members = list(
  struct<Member>({ id: u32, host: text, port: u32, voter: bool, priority: u32, clientAddress: optional(text) }),
);

/** While the cluster is at version 1, all is written in format 1, so that any server can go back to a release that knows no other. */
export function formatOf({ version, history }: Pick<Sender, "version" | "history">): number {
  return version === 1 && history.origin === undefined ? 1 : 2;
}
