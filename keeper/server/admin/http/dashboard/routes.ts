import { readdir, readFile } from "node:fs/promises";
import { extname } from "node:path";
import type { KeeperConfig } from "../../../../config/types.js";
import { Gate } from "../bounds.js";
import type { Metrics } from "../metrics.js";
import { jsonReply, textReply, type Route, type Routes } from "../reply.js";
import type { HttpSource } from "../source.js";
import { foreignOrigin } from "./origin.js";
import { overview } from "./overview.js";
import { znodeReply } from "./znode.js";

const ASSETS = new URL("assets/", import.meta.url);
const MAX_ZNODES_AT_ONCE = 4;
const PAGE = "index.html";
const MEDIA_TYPES: Readonly<Record<string, string>> = {
  ".html": "text/html",
  ".css": "text/css",
  ".js": "text/javascript",
  ".svg": "image/svg+xml",
};

export type DashboardConfig = Pick<
  KeeperConfig,
  "listen" | "tcpPort" | "tcpPortSecure" | "clientTls" | "clientPassword" | "authentication"
>;

/** The dashboard asks nobody for a password or certificate, so it may show only what a client without one can read. */
export function admitsStrangers(config: DashboardConfig): boolean {
  const { clientPassword, tcpPort, tcpPortSecure, clientTls, authentication } = config;
  if (authentication.requiredSchemes !== undefined) return false;
  const needsCertificate = clientTls?.requestCert === true && clientTls.rejectUnauthorized !== false;
  return !clientPassword && (tcpPort !== undefined || (tcpPortSecure !== undefined && !needsCertificate));
}

export function ownHosts({ listen }: DashboardConfig, source: HttpSource): string[] {
  return [...listen.hosts, ...source.cluster().members.map((member) => member.host)];
}

async function assetRoute(name: string): Promise<[string, Route]> {
  const type = `${MEDIA_TYPES[extname(name)]}; charset=utf-8`;
  const body = await readFile(new URL(name, ASSETS));
  return [name === PAGE ? "/dashboard" : `/dashboard/${name}`, () => ({ status: 200, type, body })];
}

export async function dashboardRoutes(
  config: () => DashboardConfig,
  source: HttpSource,
  metrics: Metrics,
): Promise<Routes> {
  const ownSiteOnly =
    (route: Route): Route =>
    (request, query, response) => {
      const refusal = foreignOrigin(request, ownHosts(config(), source));
      return refusal ? textReply(403, refusal) : route(request, query, response);
    };
  const gate = new Gate(MAX_ZNODES_AT_ONCE);
  const browse: Route = (_, query, response) =>
    admitsStrangers(config())
      ? gate.pass(response, () => znodeReply(source, query))
      : textReply(403, "The tree is hidden, because clients need a password or a certificate.");
  const assets = (await readdir(ASSETS)).filter((name) => extname(name) in MEDIA_TYPES);
  return new Map<string, Route>([
    ...(await Promise.all(assets.map(assetRoute))),
    // Every address is relative, so that a proxy may serve the page under a prefix.
    ["/", () => textReply(302, "See /dashboard.", { Location: "dashboard" })],
    ["/dashboard/", () => textReply(302, "See /dashboard.", { Location: "../dashboard" })],
    [
      "/dashboard/api/overview",
      ownSiteOnly(() => jsonReply(200, overview(source, metrics, admitsStrangers(config())))),
    ],
    ["/dashboard/api/znode", ownSiteOnly(browse)],
  ]);
}
