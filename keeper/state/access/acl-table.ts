import { OPEN_ACL, type Acl } from "./acl.js";

/** The same on every server, since it decides the result of a write. What one server's heap allows is asked before the log. */
const MAX_BYTES = 512 * 2 ** 20;

/** About what a list takes on the heap. */
export function aclBytes(entries: number, encodedBytes: number): number {
  return 256 + 128 * entries + 2 * encodedBytes;
}

export function bytesOf(acl: Acl): number {
  return aclBytes(acl.entries.length, acl.key.length);
}

/** Keeps each distinct list once, under a small number, for as long as a node uses it. */
export class AclTable {
  readonly #ids = new Map<string, number>();
  readonly #acls: Acl[] = [];
  readonly #users: number[] = [];
  readonly #freeIds: number[] = [];
  /** Nodes tend to come in runs with one list, which then needs no look-up. */
  #latest = 0;
  #bytes = 0;

  get bytes(): number {
    return this.#bytes;
  }

  get size(): number {
    return this.#ids.size;
  }

  usersOf(acl: Acl): number {
    const id = this.#ids.get(acl.key);
    return id === undefined ? 0 : this.#users[id];
  }

  has(acl: Acl): boolean {
    return this.#ids.has(acl.key);
  }

  get(id: number): Acl {
    return this.#acls[id];
  }

  hasRoomFor(acl: Acl): boolean {
    return this.#bytes + bytesOf(acl) <= MAX_BYTES || this.#ids.has(acl.key);
  }

  retain(acl: Acl): number {
    const latest = this.#latest;
    let id = this.#acls[latest] === acl && this.#users[latest] > 0 ? latest : this.#ids.get(acl.key);
    if (id === undefined) {
      id = this.#freeIds.pop() ?? this.#acls.length;
      this.#ids.set(acl.key, id);
      this.#acls[id] = acl;
      this.#users[id] = 0;
      this.#bytes += bytesOf(acl);
    }
    this.#users[id]++;
    this.#latest = id;
    return id;
  }

  release(id: number): void {
    if (--this.#users[id] > 0) return;
    this.#ids.delete(this.#acls[id].key);
    this.#bytes -= bytesOf(this.#acls[id]);
    this.#acls[id] = OPEN_ACL;
    this.#freeIds.push(id);
  }
}
