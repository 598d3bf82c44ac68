/** The members, as `keeper status` shows them. */
import { ApiError, ask } from "./api.js";
import { badge, byId, cell, element, setText, update } from "./dom.js";
import { count } from "./format.js";
import { Freshness } from "./freshness.js";

const HEALTH_STYLES = { ok: "good", lagging: "warn", degraded: "warn", "not serving": "bad", unreachable: "bad" };

const freshness = new Freshness(byId("cluster"));
let latest;

const countOrDash = (value) => (value === null ? "–" : count(value));

/** Keeps to this page's scheme if the member offers it. */
function dashboardOf({ httpAddress, httpsAddress }) {
  const plain = httpAddress && `http://${httpAddress}/dashboard`;
  const secure = httpsAddress && `https://${httpsAddress}/dashboard`;
  return location.protocol === "https:" ? (secure ?? plain) : (plain ?? secure);
}

function nameOf(member) {
  const name = `Server ${member.id}`;
  if (member.isSelf) return [name, element("small", {}, " this")];
  const href = dashboardOf(member);
  return [href ? element("a", { href }, name) : name];
}

function row(member) {
  const { id, role, health, lagEntries, connections, release } = member;
  return element(
    "tr",
    { "data-key": id },
    cell("", ...nameOf(member)),
    cell(`role ${role ?? ""}`, role ?? "–"),
    cell("", badge(health, HEALTH_STYLES[health] ?? "")),
    cell("number", countOrDash(lagEntries)),
    cell("number optional", countOrDash(connections)),
    cell("mono optional", member.clientAddress ?? member.secureClientAddress ?? "–"),
    cell("optional", release ?? "–"),
  );
}

function marginOf({ hasQuorum, mayStop, voters }) {
  if (!hasQuorum) return `Writes need a leader and ${Math.floor(voters / 2) + 1} of the ${voters} voters.`;
  if (mayStop === 0) return "No voter may be stopped.";
  return `${mayStop} ${mayStop === 1 ? "voter" : "voters"} may be stopped.`;
}

function show({ summary, style, margin, members }) {
  byId("cluster").dataset.state = style;
  setText(byId("summary"), summary);
  setText(byId("margin"), margin);
  const name = latest ? `Keeper ${latest.serverId}` : "Keeper";
  document.title = document.hidden ? name : `${summary} · ${name}`;
  update(byId("members"), members.map(row));
  const sentences = members.flatMap(({ id, problems }) => problems.map((problem) => `Server ${id} ${problem}.`));
  update(
    byId("problems"),
    sentences.map((sentence) => element("li", {}, sentence)),
  );
}

// An old role or health would mislead. The links stay, since they are the way to a server that does answer.
freshness.onStale = () => {
  const unknown = { role: null, health: "unknown", problems: [], lagEntries: null, connections: null };
  const members = (latest?.members ?? []).map((member) => ({ ...member, ...unknown }));
  const hasLinks = members.some((member) => !member.isSelf && dashboardOf(member));
  show({ summary: "State unknown", style: "", margin: hasLinks ? "Try another server's page." : "", members });
};

export async function refreshCluster() {
  const status = await ask("cluster");
  if (status instanceof ApiError) return freshness.expire();
  latest = status;
  freshness.renew();
  show({ ...status, style: status.healthy ? "good" : status.hasQuorum ? "warn" : "bad", margin: marginOf(status) });
}
