import { OPEN_ACL, type Acl } from "./acl.js";

const MAX_DISTINCT_ACLS = 1_000_000;

/** Keeps each distinct list once, under a small number, for as long as a node uses it. */
export class AclTable {
  readonly #ids = new Map<string, number>();
  readonly #acls: Acl[] = [];
  readonly #users: number[] = [];
  readonly #freeIds: number[] = [];
  /** Nodes tend to come in runs with one list, which then needs no look-up. */
  #latest = 0;

  get(id: number): Acl {
    return this.#acls[id];
  }

  hasRoomFor(acl: Acl): boolean {
    return this.#ids.size < MAX_DISTINCT_ACLS || this.#ids.has(acl.key);
  }

  retain(acl: Acl): number {
    const latest = this.#latest;
    let id = this.#acls[latest] === acl && this.#users[latest] > 0 ? latest : this.#ids.get(acl.key);
    if (id === undefined) {
      id = this.#freeIds.pop() ?? this.#acls.length;
      this.#ids.set(acl.key, id);
      this.#acls[id] = acl;
      this.#users[id] = 0;
    }
    this.#users[id]++;
    this.#latest = id;
    return id;
  }

  release(id: number): void {
    if (--this.#users[id] > 0) return;
    this.#ids.delete(this.#acls[id].key);
    this.#acls[id] = OPEN_ACL;
    this.#freeIds.push(id);
  }
}
