/** The path on show is the address's fragment, so that links, bookmarks and the back button work. */
import { ask } from "./api.js";
import { byId, element, term } from "./dom.js";
import { bytes, count, printable } from "./format.js";

let latestLoad = 0;

const fragmentOf = (path) => `#${encodeURIComponent(path).replaceAll("%2F", "/")}`;
const link = (path, name) => element("a", { href: fragmentOf(path) }, printable(name));

function currentPath() {
  const fragment = location.hash.slice(1) || "/";
  try {
    return decodeURIComponent(fragment);
  } catch {
    return fragment;
  }
}

function showCrumbs(path) {
  const names = path.split("/").filter((name) => name !== "");
  const crumbs = names.flatMap((name, depth) => [
    element("span", { class: "muted" }, "/"),
    link(`/${names.slice(0, depth + 1).join("/")}`, name),
  ]);
  byId("crumbs").replaceChildren(link("/", "root"), ...crumbs);
}

function dataNote(data) {
  if (data === null) return "null";
  const cut = data.bytesShown < data.bytes ? `the first ${bytes(data.bytesShown)} of ` : "";
  return `${cut}${bytes(data.bytes)}${data.hex ? ", in hexadecimal" : ""}`;
}

function showZnode(path, { stat, data, childCount, children }) {
  const prefix = path === "/" ? path : `${path}/`;
  byId("children").replaceChildren(...children.map((name) => element("li", {}, link(prefix + name, name))));
  byId("children-note").textContent =
    children.length < childCount ? `${count(children.length)} of ${count(childCount)} shown` : count(children.length);
  byId("data").textContent = data?.hex?.replace(/../g, "$& ") ?? printable(data?.text ?? "", "\t\n\r");
  byId("data-note").textContent = dataNote(data);
  byId("stat").replaceChildren(...Object.entries(stat).map(([name, value]) => term(name, value)));
}

export async function loadTree() {
  const load = ++latestLoad;
  const path = currentPath();
  const result = await ask(`znode?path=${encodeURIComponent(path)}`).catch((error) => error);
  if (load !== latestLoad) return;
  const failed = result instanceof Error;
  showCrumbs(path);
  byId("znode").hidden = failed;
  byId("tree-problem").hidden = !failed;
  if (failed) byId("tree-problem").textContent = result.message;
  else showZnode(path, result);
}

addEventListener("hashchange", loadTree);
byId("go").addEventListener("submit", (event) => {
  event.preventDefault();
  const typed = byId("path").value.replace(/(?<=.)\/$/, "");
  byId("path").value = "";
  if (typed === "" || typed === currentPath()) loadTree();
  else location.hash = fragmentOf(typed.startsWith("/") ? typed : `${currentPath().replace(/\/$/, "")}/${typed}`);
});
