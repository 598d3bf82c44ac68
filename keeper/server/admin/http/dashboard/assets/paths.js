/** The path on show is the address's fragment, so that links, bookmarks and the back button work. */
import { element } from "./dom.js";
import { printable } from "./format.js";

export const fragmentOf = (path) => `#${encodeURIComponent(path.toWellFormed()).replaceAll("%2F", "/")}`;
export const pathLink = (path, name) => element("a", { href: fragmentOf(path) }, printable(name));
export const childPath = (parent, name) => `${parent === "/" ? "" : parent}/${name}`;

export function currentPath() {
  const fragment = location.hash.slice(1) || "/";
  try {
    return decodeURIComponent(fragment);
  } catch {
    return fragment;
  }
}
