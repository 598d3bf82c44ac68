/** One page of a node's children, in the order of their names' bytes. The tree keeps no such order, so each is looked at. */
import { Writer } from "../protocol/writer.js";
import type { ChildPage, ChildQuery } from "./contract.js";
import { Cost, type Steps } from "./slices.js";
import { NONE } from "./tree/layout.js";
import type { Tree } from "./tree/tree.js";

/** Both have a character for each byte. */
interface Child {
  readonly key: string;
  readonly name: string;
}

/** A cursor must fit in a URL, so names that agree in this many bytes are ordered by their hashes. */
const MAX_KEY_BYTES = 1024;
/** Making a string of a name, and its share of a sort. */
const NAME_COST = 3 * Cost.Visit;
const SORT_COST = 8 * Cost.Visit;

const scratch = new Writer();

/** Keeps the children that come first in its direction, in about twice the memory of a page. */
class Selection {
  readonly #query: ChildQuery;
  #children: Child[] = [];
  #bytes = 0;
  /** The key of a child that has not fitted. None after it can. */
  #cutoff: string | undefined;

  constructor(query: ChildQuery) {
    this.#query = query;
  }

  precedes(one: string, other: string): boolean {
    return this.#query.backwards ? one > other : one < other;
  }

  /** Returns whether the child may be on the page. */
  offer(child: Child): boolean {
    if (this.#cutoff !== undefined && !this.precedes(child.key, this.#cutoff)) return false;
    this.#children.push(child);
    this.#bytes += child.name.length;
    if (this.#children.length > 2 * this.#query.maxNames || this.#bytes > 2 * this.#query.maxBytes) this.#trim();
    return true;
  }

  inOrder(): Child[] {
    this.#trim();
    return this.#query.backwards ? this.#children.reverse() : this.#children;
  }

  #trim(): void {
    const { maxNames, maxBytes } = this.#query;
    const sorted = this.#children.sort((one, other) => (this.precedes(one.key, other.key) ? -1 : 1));
    this.#children = [];
    this.#bytes = 0;
    for (const child of sorted) {
      const count = this.#children.length;
      if (count === maxNames || (count > 0 && this.#bytes + child.name.length > maxBytes)) {
        this.#cutoff = child.key;
        return;
      }
      this.#children.push(child);
      this.#bytes += child.name.length;
    }
  }
}

const recode = (text: string, from: BufferEncoding, to: BufferEncoding): string => Buffer.from(text, from).toString(to);

export function* childPage(tree: Tree, path: string, query: ChildQuery): Steps<ChildPage> {
  const { nodes, meter } = tree;
  const parent = tree.findPath(Buffer.from(path));
  if (parent === NONE) return { names: [], matching: 0, offset: 0 };
  const filter = recode(query.filter ?? "", "utf8", "latin1");
  const cursor = query.cursor ? recode(query.cursor, "base64url", "latin1") : undefined;
  const selection = new Selection(query);
  let matching = 0;
  let passed = 0;
  for (let child = nodes.firstChild(parent); child !== NONE; child = nodes.nextSibling(child)) {
    if (meter.isSliceOver) yield;
    nodes.writeName(child, scratch.clear());
    const name = scratch.bytes.toString("latin1", 4, scratch.length);
    meter.add(NAME_COST + (name.length >> 5));
    if (!name.includes(filter)) continue;
    matching++;
    const key = name.length > MAX_KEY_BYTES ? name.slice(0, MAX_KEY_BYTES) + nodes.pathHash(child) : name;
    if (cursor !== undefined && !selection.precedes(cursor, key)) passed++;
    else if (selection.offer({ key, name })) meter.add(SORT_COST);
  }
  const page = selection.inOrder();
  const [first, last] = [page.at(0), page.at(-1)].map((child) => child && recode(child.key, "latin1", "base64url"));
  const names = page.map(({ name }) => recode(name, "latin1", "utf8"));
  return { names, matching, offset: query.backwards ? matching - passed - page.length : passed, first, last };
}
