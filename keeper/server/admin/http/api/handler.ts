/** ClickHouse Keeper's `/api/v1/`: who may call it, and how much. */
import type { IncomingMessage } from "node:http";
import type { TLSSocket } from "node:tls";
import type { ApiConfig } from "../../../../config/http-types.js";
import { LocalSession } from "../../local-session.js";
import { foreignBrowser } from "../dashboard/origin.js";
import { type DashboardConfig, ownHosts } from "../dashboard/routes.js";
import { admitsStrangers, needsCertificate } from "../../admits-strangers.js";
import { collect, Gate } from "../bounds.js";
import { type Handler, type Reply, targetOf, textReply } from "../reply.js";
import type { HttpSource } from "../source.js";
import { commandReply, MAX_COMMAND_BODY_BYTES } from "./commands.js";
import type { ApiServices } from "./services.js";
import { MAX_VALUE_BYTES, storageReply } from "./storage.js";

const REQUESTS_AT_ONCE = 4;
const API_PATH = /^\/api\/v1\/(?<route>commands|storage)(?<rest>\/.*)?$/;

interface ApiOptions {
  readonly api: ApiConfig;
  readonly source: HttpSource;
  readonly services: ApiServices;
  config(): DashboardConfig;
}

async function withBody(
  request: IncomingMessage,
  limit: number,
  use: (body: Buffer) => Promise<Reply>,
): Promise<Reply> {
  const tooLarge = textReply(413, `The body is over ${limit} bytes.`, { Connection: "close" });
  if (Number(request.headers["content-length"]) > limit) return tooLarge;
  let body: Buffer | undefined;
  try {
    body = await collect(request.iterator({ destroyOnReturn: false }), limit);
  } catch {
    return textReply(400, "The body was cut short.");
  }
  return body === undefined ? tooLarge : use(body);
}

/** Leaves all other paths to `otherwise`. */
export function withApi(otherwise: Handler, { api, config, source, services }: ApiOptions): Handler {
  const gate = new Gate(REQUESTS_AT_ONCE);
  const session = new LocalSession(() => services.dial(), api.sessionTimeoutMs);
  return (request, response) => {
    const { path, query } = targetOf(request);
    const { route, rest = "" } = API_PATH.exec(path)?.groups ?? {};
    if (!(route === "commands" && api.commands) && !(route === "storage" && api.storage)) {
      return otherwise(request, response);
    }
    const refusal = foreignBrowser(request, ownHosts(config(), source));
    if (refusal !== undefined) return textReply(403, refusal);
    if (needsCertificate(config()) && !(request.socket as TLSSocket).authorized) {
      return textReply(403, "Clients need a certificate, so call this with one on http_control.secure_port.");
    }
    // The port asks for neither, so it must not be a way round them.
    const closedBecause = admitsStrangers(config()) ? undefined : "Clients need a password or a certificate.";
    const method = request.method ?? "";
    if (route === "commands") {
      const call = { method, word: rest.slice(1), query, services, closedBecause };
      return gate.pass(response, () => withBody(request, MAX_COMMAND_BODY_BYTES, (body) => commandReply(call, body)));
    }
    if (closedBecause !== undefined) return textReply(403, closedBecause);
    const call = { method, encodedPath: rest, query, session };
    return gate.pass(response, () => withBody(request, MAX_VALUE_BYTES, (body) => storageReply(call, body)));
  };
}
