/** Keeps other sites from reading the dashboard through the browser of someone who can reach it. */
import type { IncomingMessage } from "node:http";
import { isIP } from "node:net";
import { hostname } from "node:os";
import { TLSSocket } from "node:tls";

const HOST_HEADER = /^(?:\[(?<bracketed>[^\]]+)\]|(?<plain>[^:]+))(?::\d+)?$/;

const canonical = (name: string): string => name.toLowerCase().replace(/\.$/, "");

/**
 * Guards against DNS rebinding: a site that points its own name at this server still sends that name as the Host
 * header.
 */
function isOwnHost(header: string, configuredHosts: readonly string[]): boolean {
  const groups = HOST_HEADER.exec(header)?.groups;
  const name = canonical(groups?.bracketed ?? groups?.plain ?? "");
  return isIP(name) !== 0 || ["localhost", hostname(), ...configuredHosts].some((own) => canonical(own) === name);
}

/** Returns the reason to refuse a request for data, if there is one. */
export function foreignOrigin(request: IncomingMessage, configuredHosts: readonly string[]): string | undefined {
  const site = request.headers["sec-fetch-site"];
  if (site === "cross-site" || site === "same-site") return "Other sites may not read the dashboard.";
  // Over TLS the browser has checked the name against this server's certificate.
  if (request.socket instanceof TLSSocket || isOwnHost(request.headers.host ?? "", configuredHosts)) return undefined;
  return "Open the dashboard by IP address, as localhost, or by a host name from this server's configuration.";
}

/**
 * The same for routes that programs call, under any host name, and where even a GET may change something. A browser says
 * which site a request is for only over HTTPS or to localhost, and elsewhere an image in any page could send one. So a
 * browser is refused unless it vouches for the request. Another site's page cannot change the User-Agent without asking
 * first, unless it has pointed its own name at this server. Even then it cannot leave out Accept-Language.
 */
export function foreignBrowser(request: IncomingMessage, configuredHosts: readonly string[]): string | undefined {
  const { "sec-fetch-site": site, "user-agent": agent = "", origin } = request.headers;
  if (site !== undefined) return foreignOrigin(request, configuredHosts);
  if (origin !== undefined || agent.startsWith("Mozilla/")) {
    return "A browser may call this only over HTTPS or as localhost. A program must not send a browser's User-Agent.";
  }
  // Node's fetch sends both headers. A browser never sends the second without Sec-Fetch-Site, and no page can add it.
  const mayBePage = "accept-language" in request.headers && !("sec-fetch-mode" in request.headers);
  if (!mayBePage || foreignOrigin(request, configuredHosts) === undefined) return undefined;
  return "A program that calls this under a name that the server does not know must not send Accept-Language.";
}
