import { ask } from "./api.js";
import { showCondition, showOverview } from "./overview.js";
import { showTraffic } from "./traffic.js";
import { loadTree } from "./tree.js";

const POLL_PERIOD_MS = 1000;

async function poll(wasServing) {
  const overview = await ask("overview").catch((error) => showCondition("no data", error.message));
  const serving = overview?.condition.kind === "serving";
  setTimeout(poll, POLL_PERIOD_MS, serving);
  document.body.classList.toggle("stale", !overview);
  showTraffic(overview);
  if (overview) showOverview(overview);
  if (serving !== wasServing) loadTree();
}

poll(undefined);
