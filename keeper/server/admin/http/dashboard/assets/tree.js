/** Finding one's way in the tree: the path box, and the pages of children. */
import { ApiError, ask } from "./api.js";
import { byId, element, onChoice, setMessage, setText, update } from "./dom.js";
import { count, printable, timeOfDay } from "./format.js";
import { Freshness } from "./freshness.js";
import { childPath, currentPath, fragmentOf, pathLink } from "./paths.js";
import { showZnode } from "./znode.js";

const PAGE_SIZE = 100;
/** A listing looks at every child while writes wait, so a larger directory is listed only when the reader asks. */
const MAX_CHILDREN_FOLLOWED = 5000;
const TYPING_PAUSE_MS = 200;
const [FIRST_PAGE, LAST_PAGE] = [{}, { before: "" }];

const freshness = new Freshness(byId("tree"));
let position = FIRST_PAGE;
/** The listing on show. */
let listed;
let latestLoad = 0;
let loadsUnderWay = 0;
let typingTimer;

function showCrumbs(path) {
  const names = path.split("/").filter((name) => name !== "");
  const crumbs = names.flatMap((name, depth) => [
    element("span", { class: "muted" }, "/"),
    pathLink(`/${names.slice(0, depth + 1).join("/")}`, name),
  ]);
  update(byId("crumbs"), [pathLink("/", "root"), ...crumbs]);
}

function showChildren(path, { children, childCount, page: { offset, matching } }) {
  const item = (name) => element("li", { "data-key": name }, pathLink(childPath(path, name), name));
  const end = offset + children.length;
  const range = children.length < matching ? `${count(offset + 1)}–${count(end)} of ` : "";
  update(byId("children"), children.map(item));
  setText(
    byId("children-note"),
    `${range}${count(matching)}${matching < childCount ? ` that match, of ${count(childCount)}` : ""}`,
  );
  // Unlike `disabled`, this leaves the focus on a button that has just led to the last page.
  const atEnd = { first: offset === 0, previous: offset === 0, next: end === matching, last: end === matching };
  for (const button of byId("pages").children) button.setAttribute("aria-disabled", atEnd[button.value]);
}

function showProblem(path, error) {
  // In an outage the last that was known is worth more than an empty panel.
  if (error.isOutage && listed?.path === path) return;
  listed = undefined;
  byId("znode").hidden = true;
  setMessage(byId("tree-problem"), error.message);
}

async function load(withChildren) {
  const thisLoad = ++latestLoad;
  const path = currentPath();
  const listing = withChildren ? { limit: PAGE_SIZE, filter: byId("filter").value, ...position } : { limit: 0 };
  loadsUnderWay++;
  const znode = await ask("znode", { path, ...listing });
  loadsUnderWay--;
  if (thisLoad !== latestLoad) return;
  showCrumbs(path);
  if (znode.isOutage) freshness.expire();
  else freshness.renew();
  if (znode instanceof ApiError) return showProblem(path, znode);
  if (withChildren && znode.children.length === 0 && znode.page.matching > 0) {
    // All the children on this side of the cursor have been deleted.
    return turnTo("after" in position ? LAST_PAGE : FIRST_PAGE);
  }
  setMessage(byId("tree-problem"), undefined);
  byId("znode").hidden = false;
  if (withChildren) {
    listed = { ...znode, path, at: new Date() };
    showChildren(path, znode);
  }
  showZnode(path, znode);
  byId("outdated").hidden = listed.stat.pzxid === znode.stat.pzxid;
  setText(byId("listed-at"), timeOfDay(listed.at));
}

async function turnTo(newPosition) {
  position = newPosition;
  // Should this load fail, the next refresh makes up for it.
  if (listed) listed.isSuperseded = true;
  await load(true);
  byId("children").scrollTop = 0;
}

export async function refreshTree() {
  if (loadsUnderWay === 0) await load(!listed || listed.isSuperseded || listed.childCount <= MAX_CHILDREN_FOLLOWED);
}

function showTypo(message) {
  setMessage(byId("path-problem"), message);
  byId("path").setAttribute("aria-invalid", message !== undefined);
}

/** Leaves both the text and the znode on show alone unless the path opens. */
async function goToTyped() {
  const typed = byId("path").value.replace(/(?<=.)\/$/, "");
  const path = typed === "" ? currentPath() : typed.startsWith("/") ? typed : childPath(currentPath(), typed);
  const znode = await ask("znode", { path, limit: 0 });
  showTypo(znode instanceof ApiError ? `${printable(path)}: ${znode.message}` : undefined);
  if (znode instanceof ApiError) return;
  if (path === currentPath()) await load(true);
  else location.hash = fragmentOf(path);
}

byId("path").value = currentPath();
addEventListener("hashchange", async () => {
  const wasInList = byId("children").contains(document.activeElement);
  byId("path").value = currentPath();
  byId("filter").value = "";
  showTypo(undefined);
  await turnTo(FIRST_PAGE);
  byId("data").scrollTo(0, 0);
  // The link that had the focus is gone.
  if (wasInList) byId("children").focus({ preventScroll: true });
});
byId("subtrees").addEventListener("click", ({ target }) => target.closest("a") && byId("tree").scrollIntoView());
byId("go").addEventListener("submit", (event) => {
  event.preventDefault();
  goToTyped();
});
byId("filter").addEventListener("input", () => {
  clearTimeout(typingTimer);
  typingTimer = setTimeout(turnTo, TYPING_PAUSE_MS, FIRST_PAGE);
});
byId("relist").addEventListener("click", () => load(true));
onChoice(byId("pages"), (choice) => {
  const { first, last, offset, matching } = listed.page;
  if (choice === "first" || (choice === "previous" && offset <= PAGE_SIZE)) turnTo(FIRST_PAGE);
  else if (choice === "previous") turnTo({ before: first });
  else if (offset + listed.children.length < matching) turnTo(choice === "next" ? { after: last } : LAST_PAGE);
});
