/** What a state holds that ZooKeeper cannot, or only with a setting. */
import { zookeeperPassword } from "../../protocol/session-password.js";
import type { State } from "../../state/contract.js";
import { isValidPath } from "../../state/paths.js";
import { Findings } from "../findings.js";

/** ZooKeeper's default for `jute.maxbuffer`. */
export const DEFAULT_MAX_BUFFER = 0xfffff;
const MAX_SEQUENCE = 2 ** 31 - 1;

export function checkAgainstZooKeeper(state: State, maxBuffer: number): { refusals: string[]; notes: string[] } {
  const refusals = new Findings();
  const notes = new Findings();
  const tooLong = `Paths or values over ${maxBuffer} bytes (to raise jute.maxbuffer, give the new value as --max-buffer)`;
  for (const { path, data, childrenCreated, lifetime } of state.nodes()) {
    const bytes = Buffer.from(path);
    if (!isValidPath(bytes, 0, bytes.length, 0)) refusals.add("Paths that ZooKeeper forbids", path);
    if (Math.max(bytes.length, data?.length ?? 0) > maxBuffer) refusals.add(tooLong, path);
    if (childrenCreated > MAX_SEQUENCE) refusals.add("Sequence counters past 2^31 - 1", path);
    if (lifetime.kind === "ttl") notes.add("TTL nodes, which expire only with extendedTypesEnabled=true", path);
  }
  for (const { id, password } of state.sessions()) {
    if (password.equals(zookeeperPassword(id))) continue;
    const fate = "Sessions with a random password, which cannot be resumed and end after their timeout";
    notes.add(fate, `0x${BigInt.asUintN(64, id).toString(16)}`);
  }
  return { refusals: refusals.lines(), notes: notes.lines() };
}
