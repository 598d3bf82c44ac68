/** The answers that grow with the server, a line at a time. An empty string stands for work that printed nothing. */
import { hex64, oneLine } from "./format.js";
import { serverSummary, versionLine, wholeMs } from "./reports.js";
import type { ConnectionStatus, SessionStatus, StatusSource } from "./source.js";

const NONE = -1;

function connectionLine({ address, received, sent }: ConnectionStatus, details: readonly string[] = []): string {
  return ` ${address}(${[`recved=${received}`, `sent=${sent}`, ...details].join(",")})\n`;
}

function connectionDetails({ session, last, establishedAtMs, latency }: ConnectionStatus): string[] {
  const [min, avg, max] = wholeMs(latency);
  return [
    `sid=${hex64(session?.id ?? NONE)}`,
    `lop=${last?.name ?? "NA"}`,
    `est=${Math.floor(establishedAtMs)}`,
    `to=${session?.timeoutMs ?? 0}`,
    ...(last ? [`lcxid=${hex64(last.xid)}`] : []),
    `lzxid=${hex64(last?.zxid ?? NONE)}`,
    `lresp=${Math.floor(last?.answeredAtMs ?? 0)}`,
    `llat=${Math.floor(last?.latencyMs ?? 0)}`,
    `minlat=${min}`,
    `avglat=${avg}`,
    `maxlat=${max}`,
  ];
}

export function* indentedUnder(heading: string, paths: readonly string[]): Iterable<string> {
  yield `${heading}\n`;
  for (const path of paths) yield `\t${oneLine(path)}\n`;
}

export function* serverWithClients(source: StatusSource): Iterable<string> {
  const summary = serverSummary(source);
  yield `${versionLine(source)}Clients:\n`;
  for (const connection of source.connections()) yield connectionLine(connection);
  yield `\n${summary}`;
}

export function* connections(source: StatusSource): Iterable<string> {
  for (const connection of source.connections()) yield connectionLine(connection, connectionDetails(connection));
}

export function* watchesBySession(source: StatusSource, formatId = hex64): Iterable<string> {
  const pathsBySession = new Map<bigint, string[]>();
  for (const { sessionId, path } of source.watches()) {
    const paths = pathsBySession.get(sessionId);
    if (paths) paths.push(path);
    else pathsBySession.set(sessionId, [path]);
    yield "";
  }
  for (const [id, paths] of pathsBySession) yield* indentedUnder(formatId(id), paths);
}

export function* watchesByPath(source: StatusSource, formatId = hex64): Iterable<string> {
  let heading: string | undefined;
  for (const { sessionId, path } of source.watches()) {
    if (path !== heading) yield `${oneLine(path)}\n`;
    heading = path;
    yield `\t${formatId(sessionId)}\n`;
  }
}

export function* sessionDump(sessions: readonly SessionStatus[]): Iterable<string> {
  const owners: SessionStatus[] = [];
  yield `Sessions dump (${sessions.length}):\n`;
  for (const session of sessions) {
    if (session.ephemerals.length > 0) owners.push(session);
    yield `${hex64(session.id)}\n`;
  }
  yield `Sessions with Ephemerals (${owners.length}):\n`;
  for (const { id, ephemerals } of owners) yield* indentedUnder(hex64(id), ephemerals);
}
