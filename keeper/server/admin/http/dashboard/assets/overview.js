import { byId, element, term, update } from "./dom.js";
import { bytes, count, duration } from "./format.js";

const cell = (style, ...content) => element("td", { class: style }, ...content);
const badge = (text, style) => element("span", { class: `badge ${style}` }, text);

function troubleIn({ condition, recovering, overMemoryLimit }) {
  if (condition.kind === "diverged") return `This server has stopped because ${condition.reason}.`;
  if (recovering)
    return "A force recovery is under way. Clients are served once a majority of the new members has joined.";
  if (condition.kind !== "serving")
    return "This server accepts no clients: it is catching up, or has no leader with a quorum.";
  return overMemoryLimit ? "Memory is above the soft limit, so writes that add data are refused." : undefined;
}

export function showCondition(label, trouble) {
  byId("condition").textContent = label;
  byId("condition").className = `badge ${trouble ? "bad" : "good"}`;
  byId("notice").hidden = !trouble;
  if (byId("notice").textContent !== trouble) byId("notice").textContent = trouble ?? "";
}

function showFigures(overview) {
  const figure = (name, value, detail) => term(name, element("strong", {}, value), element("small", {}, detail));
  update(byId("figures"), [
    figure("Znodes", count(overview.znodes), `${count(overview.ephemerals)} ephemeral`),
    figure("Data", bytes(overview.dataBytes), `${bytes(overview.residentBytes)} resident`),
    figure("Sessions", count(overview.sessionCount), `${count(overview.connections)} on this server`),
    figure("Watches", count(overview.watches), "on this server"),
    figure("Outstanding", count(overview.outstanding), "requests"),
    figure("Log index", count(overview.appliedIndex), `term ${count(overview.term)}`),
  ]);
}

function showMembers({ members }) {
  const row = ({ id, address, role, isSelf, responding, lagEntries }) =>
    element(
      "tr",
      {},
      cell("", `${id} `, element("small", {}, isSelf ? "(this)" : "")),
      cell("mono", address),
      cell("", responding === false ? badge("unreachable", "bad") : badge(role, role)),
      cell("number", lagEntries === undefined ? "–" : count(lagEntries)),
    );
  update(byId("members"), members.map(row));
  const complete = members.every((member) => member.lagEntries !== undefined);
  byId("members-note").textContent = complete ? "lag in log entries" : "only the leader knows every lag";
}

function sessionsNote({ sessions, connections }) {
  if (!sessions) return "hidden, because clients need a password or a certificate";
  if (sessions.length < connections) return `the ${sessions.length} busiest of ${count(connections)} on this server`;
  return `${sessions.length || "none"} on this server`;
}

function showSessions(overview) {
  const row = ({ id, address, lastOperation, received, meanLatencyMs, timeoutMs, ageMs }) =>
    element(
      "tr",
      {},
      cell("mono", id),
      cell("mono", address),
      cell("", lastOperation ?? "–"),
      ...[count(received), ...[meanLatencyMs, timeoutMs, ageMs].map(duration)].map((text) => cell("number", text)),
    );
  update(byId("sessions"), (overview.sessions ?? []).map(row));
  byId("sessions-note").textContent = sessionsNote(overview);
}

export function showOverview(overview) {
  document.title = byId("heading").textContent = `Keeper ${overview.serverId}`;
  byId("about").textContent = `version ${overview.version} · up ${duration(overview.uptimeMs)}`;
  showCondition(
    overview.condition.kind === "serving" ? `serving as ${overview.role}` : "not serving",
    troubleIn(overview),
  );
  showFigures(overview);
  showMembers(overview);
  showSessions(overview);
}
