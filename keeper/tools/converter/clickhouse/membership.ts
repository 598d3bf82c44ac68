import { DecodeError } from "../../../protocol/reader.js";
import type { Input } from "./input.js";

const LEARNER = 1;

/** Reads NuRaft's `cluster_config` and returns the ids of the servers that vote, in ascending order. */
export function readVoters(input: Input): number[] {
  // Its own log index, that of the one before, whether replication is asynchronous, and the application's bytes.
  input.take(8 + 8 + 1);
  input.take(input.int());
  const voters: number[] = [];
  for (let left = input.int(); left > 0; left--) {
    const id = input.int();
    // The data centre, then the endpoint and a further text, which each end with a zero.
    input.int();
    for (let texts = 2; texts > 0;) if (input.byte() === 0) texts--;
    if (!(input.byte() & LEARNER)) voters.push(id);
    // The priority.
    input.int();
  }
  if (!input.isAtEnd) throw new DecodeError("it has a member list that goes on after its last member");
  return voters.sort((left, right) => left - right);
}
