/** A lock whose holder is the leader, with the node names of Curator's LeaderLatch. */
import { op } from "../index.js";
import { childPath } from "../subtree.js";
import type { Cancellable, Election } from "./api.js";
import { failsWith, unless } from "./failures.js";
import { acquire, type Line, lookOrWait, namesIn, persistently } from "./lock.js";
import { toZnode } from "./requests.js";

interface Leader {
  /** Undefined while there is none. */
  readonly name: string | undefined;
  readonly data: Buffer | undefined;
}

export function createElection(line: Line): Election {
  return {
    campaign: (data, { signal } = {}) => acquire(line, data, signal),
    async *leaders({ signal }: Cancellable = {}): AsyncGenerator<Buffer | undefined> {
      let known: Leader | undefined;
      const next = (): Promise<Leader | undefined> =>
        lookOrWait(line.watches, line.path, (watch) => successorOf(known, line, watch, signal), signal);
      try {
        for (;;) {
          const leader = await persistently(line.session, next, signal);
          if (leader) yield (known = leader).data;
        }
      } catch (error) {
        if (!failsWith(error, "Closed")) throw error;
      }
    },
  };
}

async function successorOf(
  known: Leader | undefined,
  line: Line,
  watch: boolean,
  signal: AbortSignal | undefined,
): Promise<Leader | undefined> {
  const { session, path, subject } = line;
  const options = { signal, subjects: [subject] };
  // Unlike a listing, this leaves a watch on a path that does not exist yet.
  await unless(session.send(op.stat(path, { watch }), options), "NoNode");
  const name = (await namesIn(line, options, watch)).at(0);
  if (known && name === known.name) return undefined;
  if (name === undefined) return { name, data: undefined };
  const node = await unless(session.send(op.getData(childPath(path, name)), options), "NoNode");
  return node && { name, data: toZnode(node).data };
}
