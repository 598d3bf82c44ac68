import { type Entry, EntryKind } from "../../../../../raft/types.js";
import { ArchivedHistory } from "../archived-history.js";
import { historyName } from "../layout.js";
import type { ObjectStore } from "../object-store.js";

export const HISTORY = { cluster: 0xabc, epoch: 0, branch: 1 };

export class MemoryStore implements ObjectStore {
  location = "memory/";
  objects = new Map<string, Buffer>();
  /** Runs before each call, and may fail or delay it. */
  before = async () => {};

  async list(folder, after = "", limit = Infinity) {
    await this.before();
    const keys = [...this.objects.keys()].filter((key) => key.startsWith(folder) && key > after);
    return keys.sort().slice(0, limit);
  }

  async folders(folder) {
    const below = (await this.list(folder)).map((key) => key.slice(folder.length).split("/"));
    return [...new Set(below.filter((parts) => parts.length > 1).map(([name]) => name))];
  }

  async *get(key) {
    yield this.objects.get(key)!;
  }

  async put(key, pieces) {
    await this.before();
    const bytes = Buffer.concat(await collect(pieces));
    this.objects.set(key, bytes);
    return bytes.length;
  }

  async remove(keys) {
    await this.before();
    for (const key of keys) this.objects.delete(key);
  }
}

export async function collect<T>(items: Iterable<T> | AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export const archiveIn = (store: ObjectStore, history = {}) =>
  new ArchivedHistory(store, historyName({ ...HISTORY, ...history }));

/** Each entry's time is its index in seconds. */
export function entries(first: number, last: number): Entry[] {
  return Array.from({ length: last - first + 1 }, (_, offset) => first + offset).map((index) => {
    const payload = Buffer.from(`entry ${index}`);
    return { index, term: 1, kind: EntryKind.Proposals, timeMs: index * 1000, requests: 1, payload };
  });
}

export class FakeLog {
  history = HISTORY;
  firstIndex = 1;
  lastIndex = 0;
  read = async (first: number) => (first < this.firstIndex ? [] : entries(first, Math.min(first + 2, this.lastIndex)));
  hold = () => {};
}

export function recordingLogger() {
  const lines: string[] = [];
  const log = (line: string) => void lines.push(line);
  return { lines, debug: log, info: log, warn: log, error: log };
}
