/** The data, stat and ACL of a znode. */
import { byId, onChoice, press, setText, term, update } from "./dom.js";
import { bytes, count, hexDump, printable, shellWord } from "./format.js";

const PERMISSIONS = Object.entries({ create: 4, delete: 8, read: 1, write: 2, admin: 16 });
/** What sixteen bytes to a row need. */
const WIDE_DUMP_PX = 570;

let prefersHex = false;
let shownData = null;

function dataNote(data) {
  if (data === null) return "null";
  const cut = data.bytesShown < data.bytes ? `the first ${bytes(data.bytesShown)} of ` : "";
  return `${cut}${bytes(data.bytes)}${data.hex ? ", not UTF-8" : ""}`;
}

const bytesOf = ({ hex, text }) =>
  hex?.match(/../g).map((pair) => parseInt(pair, 16)) ?? new TextEncoder().encode(text);

function showData(data) {
  shownData = data;
  const isBinary = data?.hex !== undefined;
  const inHex = isBinary || prefersHex;
  const box = byId("data");
  press(byId("data-form"), inHex ? "hex" : "text");
  byId("as-text").disabled = isBinary;
  box.classList.toggle("dump", inHex);
  setText(byId("data-note"), dataNote(data));
  if (data === null) setText(box, "");
  else if (inHex) setText(box, hexDump(bytesOf(data), box.offsetWidth < WIDE_DUMP_PX ? 8 : 16));
  else setText(box, printable(data.text, "\t\n\r"));
}

function aclEntry({ scheme, id, permissions }) {
  const granted = PERMISSIONS.flatMap(([name, bit]) => (permissions & bit ? name : []));
  return term(printable(`${scheme}:${id}`), granted.join(", ") || "nothing");
}

export function showZnode(path, { stat, data, acl, aclCount }) {
  // History ignores ACLs and names identities, so it is only for the server's own user, whom no HTTP request proves.
  setText(byId("history-command"), `keeper history --config FILE ${shellWord(path)}`);
  showData(data);
  update(
    byId("stat"),
    Object.entries(stat).map(([name, value]) => term(name, value)),
  );
  update(byId("acl"), acl.map(aclEntry));
  setText(byId("acl-note"), acl.length < aclCount ? `the first ${count(acl.length)} of ${count(aclCount)}` : "");
}

onChoice(byId("data-form"), (form) => {
  prefersHex = form === "hex";
  showData(shownData);
});
