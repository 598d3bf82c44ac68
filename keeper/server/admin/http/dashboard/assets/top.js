/** The busiest sessions and subtrees of the whole cluster, as `keeper top` shows them. */
import { ApiError, ask } from "./api.js";
import { byId, cell, element, onChoice, press, setMessage, setText, update } from "./dom.js";
import { bytes, duration, rate } from "./format.js";
import { Freshness } from "./freshness.js";
import { pathLink } from "./paths.js";

const freshness = new Freshness(byId("top"));
let by = "requests";

function row(key, rates, ...cells) {
  const figures = [rate(rates.writes), rate(rates.reads), bytes(rates.bytes)];
  return element("tr", { "data-key": key }, ...cells, ...figures.map((figure) => cell("number", figure)));
}

const sessionRow = (session) =>
  row(
    `${session.id} ${session.serverId}`,
    session,
    cell("mono", session.id),
    cell("mono", session.address),
    cell("number", session.serverId),
  );

const subtreeRow = (subtree) => row(subtree.path, subtree, cell("mono path", pathLink(subtree.path, subtree.path)));

function noteOf({ windowMs, missing }) {
  const scope =
    missing.length === 0
      ? "all servers"
      : `without ${missing.length === 1 ? "server" : "servers"} ${new Intl.ListFormat("en").format(missing.map(String))}`;
  return `${scope}, over ${duration(Math.max(1, Math.round(windowMs / 1000)) * 1000)}`;
}

export async function refreshTop() {
  const asked = by;
  const top = await ask("top", { by });
  if (asked !== by) return;
  const failed = top instanceof ApiError;
  if (failed && top.isOutage) return freshness.expire();
  freshness.renew();
  setMessage(byId("top-problem"), failed ? top.message : undefined);
  byId("rankings").hidden = byId("rank").hidden = failed;
  setText(byId("top-note"), failed ? "" : noteOf(top));
  if (failed) return;
  update(byId("sessions"), top.sessions.map(sessionRow));
  update(byId("subtrees"), top.subtrees.map(subtreeRow));
}

onChoice(byId("rank"), (choice) => {
  by = choice;
  press(byId("rank"), by);
  refreshTop();
});
