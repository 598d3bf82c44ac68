/** A folder or a bucket. Keys are paths with slashes. An object appears whole or not at all. */
export interface ObjectStore {
  /** For messages. It holds no secret and ends in a slash. */
  readonly location: string;
  /** The keys below `folder`, which is empty or ends in a slash, in order: the first `limit` after `after`. */
  list(folder: string, after?: string, limit?: number): Promise<string[]>;
  /** The names of the folders directly in `folder`. */
  folders(folder: string): Promise<string[]>;
  get(key: string): AsyncIterable<Buffer>;
  /** Returns the size. Nothing is stored if `pieces` fails. */
  put(key: string, pieces: Iterable<Buffer> | AsyncIterable<Buffer>): Promise<number>;
  /** In the order given. A key that does not exist is no fault. */
  remove(keys: readonly string[]): Promise<void>;
}
