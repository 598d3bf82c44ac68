import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import type { KeeperConfig } from "../../../../config/types.js";
import { type AdmissionConfig, admitsStrangers } from "../../admits-strangers.js";
import { RANKINGS } from "../../cluster/messages.js";
import type { ClusterView } from "../../cluster/shapes.js";
import { Gate } from "../bounds.js";
import type { Metrics } from "../metrics.js";
import { jsonReply, textReply, type Reply, type Route, type Routes } from "../reply.js";
import type { HttpSource } from "../source.js";
import { foreignOrigin } from "./origin.js";
import { describeServer, overview } from "./overview.js";
import type { Traffic } from "./traffic.js";
import { znodeReply } from "./znode.js";

const ASSETS = new URL("assets/", import.meta.url);
const MAX_ANSWERS_AT_ONCE = 4;
const TOP_ROWS = 20;
const PAGE = "index.html";
const MEDIA_TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html",
  ".css": "text/css",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
};

export type DashboardConfig = AdmissionConfig & Pick<KeeperConfig, "listen">;

interface DashboardOptions {
  readonly config: () => DashboardConfig;
  readonly source: HttpSource;
  readonly cluster: ClusterView;
  readonly metrics: Metrics;
  readonly traffic: Traffic;
}

export function ownHosts({ listen }: DashboardConfig, source: HttpSource): string[] {
  return [...listen.hosts, ...source.cluster().members.map((member) => member.host)];
}

async function assetRoute(name: string): Promise<[string, Route]> {
  const type = `${MEDIA_TYPES[extname(name)]}; charset=utf-8`;
  const body = await readFile(new URL(name, ASSETS));
  return [name === PAGE ? "/dashboard" : `/dashboard/${name}`, () => ({ status: 200, type, body })];
}

async function topReply(cluster: ClusterView, query: URLSearchParams): Promise<Reply> {
  const by = RANKINGS.find((ranking) => ranking === (query.get("by") ?? "requests"));
  if (by === undefined) return textReply(400, `The ranking is one of ${RANKINGS.join(", ")}.`);
  return jsonReply(200, await cluster.top({ by, limit: TOP_ROWS }));
}

export async function dashboardRoutes({
  config,
  source,
  cluster,
  metrics,
  traffic,
}: DashboardOptions): Promise<Routes> {
  const ownSiteOnly =
    (route: Route): Route =>
    (request, query, response) => {
      const refusal = foreignOrigin(request, ownHosts(config(), source));
      return refusal ? textReply(403, refusal) : route(request, query, response);
    };
  /** The dashboard asks nobody for a password or certificate, so it may show only what a client without one can read. */
  const forStrangers = (subject: string, answer: (query: URLSearchParams) => Promise<Reply>): Route => {
    const gate = new Gate(MAX_ANSWERS_AT_ONCE);
    return (_, query, response) =>
      admitsStrangers(config())
        ? gate.pass(response, () => answer(query))
        : textReply(403, `${subject} hidden, because clients need a password or a certificate.`);
  };
  const api: Record<string, Route> = {
    server: () => jsonReply(200, { ...describeServer(source), traffic: traffic.points }),
    cluster: async () => jsonReply(200, await cluster.status()),
    top: forStrangers("The sessions are", (query) => topReply(cluster, query)),
    znode: forStrangers("The tree is", (query) => znodeReply(source, query)),
    overview: () => jsonReply(200, overview(source, metrics, admitsStrangers(config()))),
  };
  const assets = (await readdir(ASSETS)).filter((name) => extname(name) in MEDIA_TYPES);
  return new Map<string, Route>([
    ...(await Promise.all(assets.map(assetRoute))),
    // Every address is relative, so that a proxy may serve the page under a prefix.
    ["/", () => textReply(302, "See /dashboard.", { Location: "dashboard" })],
    ["/dashboard/", () => textReply(302, "See /dashboard.", { Location: "../dashboard" })],
    ...Object.entries(api).map(([name, route]) => [`/dashboard/api/${name}`, ownSiteOnly(route)] as const),
  ]);
}
