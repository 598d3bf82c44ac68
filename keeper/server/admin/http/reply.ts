import type { IncomingMessage, ServerResponse } from "node:http";

export interface Reply {
  readonly status: number;
  readonly type: string;
  readonly body: string | Buffer;
  readonly headers?: Readonly<Record<string, string>>;
}

export type Route = (
  request: IncomingMessage,
  query: URLSearchParams,
  response: ServerResponse,
) => Reply | Promise<Reply>;
export type Handler = (request: IncomingMessage, response: ServerResponse) => Reply | Promise<Reply>;
export type Routes = ReadonlyMap<string, Route>;

export const TIMEOUT_MS = 10_000;

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  // Makes the browser itself refuse any text that a script would put into the page as markup.
  "require-trusted-types-for 'script'",
].join("; ");

const SAFETY_HEADERS = {
  "Content-Security-Policy": POLICY,
  "Cross-Origin-Resource-Policy": "same-origin",
  "X-Content-Type-Options": "nosniff",
  "Referrer-Policy": "no-referrer",
  "Cache-Control": "no-store",
};

export function textReply(status: number, line: string, headers?: Reply["headers"]): Reply {
  return { status, type: "text/plain; charset=utf-8", body: `${line}\n`, headers };
}

export function jsonReply(status: number, value: unknown): Reply {
  return { status, type: "application/json", body: JSON.stringify(value) };
}

export function targetOf(request: IncomingMessage): { path: string; query: URLSearchParams } {
  const target = request.url ?? "/";
  const [path] = target.split("?", 1);
  return { path, query: new URLSearchParams(target.slice(path.length)) };
}

/** For routes that only read. */
export function dispatch(routes: Routes): Handler {
  return (request, response) => {
    const { path, query } = targetOf(request);
    const route = routes.get(path);
    if (!route) return textReply(404, "Not found.");
    if (request.method !== "GET" && request.method !== "HEAD") {
      return textReply(405, "This port is read-only.", { Allow: "GET, HEAD" });
    }
    return route(request, query, response);
  };
}

export function send(response: ServerResponse, { status, type, body, headers }: Reply): void {
  response.writeHead(status, {
    ...SAFETY_HEADERS,
    ...headers,
    ...(status !== 204 && { "Content-Type": type, "Content-Length": Buffer.byteLength(body) }),
  });
  response.end(body);
}
