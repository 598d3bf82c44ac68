/** What is particular to the server that the page came from. */
import { ApiError, ask } from "./api.js";
import { Chart } from "./chart.js";
import { byId, element, setMessage, setText, term, update } from "./dom.js";
import { bytes, compact, count, duration } from "./format.js";
import { Freshness } from "./freshness.js";

const rateChart = new Chart(byId("rate"), "perSecond", compact);
const latencyChart = new Chart(byId("latency"), "p99Ms", duration);
const contact = new Freshness(byId("rate"), byId("latency"));
const figures = new Freshness(byId("totals"));

function troubleIn({ condition, recovering, overMemoryLimit }) {
  if (condition.kind === "diverged") return `This server has stopped because ${condition.reason}.`;
  if (recovering)
    return "A force recovery is under way. Clients are served once a majority of the new members has joined.";
  if (condition.kind === "readOnly")
    return "This server has no leader with a quorum. It serves only read-only clients.";
  if (condition.kind !== "serving")
    return "This server accepts no clients: it is catching up, or has no leader with a quorum.";
  return overMemoryLimit ? "Memory is above the soft limit, so writes that add data are refused." : undefined;
}

function showCondition(label, trouble, style = trouble ? "bad" : "good") {
  setText(byId("condition"), label);
  byId("condition").className = `badge ${style}`;
  setMessage(byId("notice"), trouble);
}

function showSilence(message) {
  showCondition("no answer", message);
  setText(byId("about"), "");
}

function showFigures(overview) {
  const figure = (name, value, detail) => term(name, element("strong", {}, value), element("small", {}, detail));
  update(byId("figures"), [
    figure("Znodes", count(overview.znodes), `${count(overview.ephemerals)} ephemeral`),
    figure("Data", bytes(overview.dataBytes), `${bytes(overview.residentBytes)} resident`),
    figure("Sessions", count(overview.sessionCount), `${count(overview.connections)} on this server`),
    figure("Watches", count(overview.watches), "on this server"),
    figure("Outstanding", count(overview.outstanding), "on this server"),
    figure("Log index", count(overview.appliedIndex), `term ${count(overview.term)}`),
  ]);
}

// A hidden page has stopped asking, which is no fault of the server.
contact.onStale = () =>
  document.hidden ? showCondition("paused", undefined, "") : showSilence("The server does not answer.");

export async function refreshOverview() {
  const overview = await ask("server");
  if (overview instanceof ApiError) {
    contact.expire();
    figures.expire();
    return showSilence(overview.message);
  }
  const serving = overview.condition.kind === "serving";
  contact.renew();
  // The cluster may have gone on without a server that does not serve.
  if (serving) figures.renew();
  else figures.expire();
  setText(byId("heading"), `Keeper ${overview.serverId}`);
  setText(byId("about"), `version ${overview.version} · up ${duration(Math.floor(overview.uptimeMs / 1000) * 1000)}`);
  showCondition(serving ? `serving as ${overview.role}` : "not serving", troubleIn(overview));
  showFigures(overview);
  for (const chart of [rateChart, latencyChart]) chart.show(overview.traffic);
}
