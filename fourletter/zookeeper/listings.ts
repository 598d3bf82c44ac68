/** The answers that grow with the server, in ZooKeeper's form. */
import { shortHex } from "../format.js";
import { indentedUnder } from "../listings.js";
import { wholeMs } from "../reports.js";
import type { ConnectionStatus, SessionStatus, StatusSource } from "../source.js";
import { heading, serverSummary } from "./reports.js";

const NONE = -1;

/** By opcode. */
const OPERATION_NAMES: Readonly<Record<number, string>> = {
  [-11]: "CLOS",
  1: "CREA",
  2: "DELE",
  3: "EXIS",
  4: "GETD",
  5: "SETD",
  6: "GETA",
  7: "SETA",
  8: "GETC",
  9: "SYNC",
  12: "GETC",
  13: "CHEC",
  14: "MULT",
  15: "CREA",
  16: "RECO",
  17: "CHKW",
  18: "REMW",
  19: "CREA",
  21: "CREA",
  22: "MLTR",
  101: "SETW",
  103: "GETE",
  104: "GETACN",
  105: "SETW",
  106: "ADDW",
};

export function operationName({ last }: ConnectionStatus): string {
  return last === undefined ? "NA" : (OPERATION_NAMES[last.opcode] ?? last.name);
}

function connectionLine(connection: ConnectionStatus, details: readonly string[] = []): string {
  const { address, reading, outstanding, received, sent } = connection;
  const fields = [`queued=${outstanding}`, `recved=${received}`, `sent=${sent}`, ...details];
  return ` /${address}[${Number(reading)}](${fields.join(",")})\n`;
}

function sessionDetails(connection: ConnectionStatus): string[] {
  const { session, last, establishedAtMs, latency } = connection;
  if (session === undefined) return [];
  const [min, avg, max] = wholeMs(latency);
  return [
    `sid=${shortHex(session.id)}`,
    `lop=${operationName(connection)}`,
    `est=${Math.floor(establishedAtMs)}`,
    `to=${session.timeoutMs}`,
    ...(last && last.xid >= 0 ? [`lcxid=${shortHex(last.xid)}`] : []),
    `lzxid=${shortHex(last?.zxid ?? NONE)}`,
    `lresp=${Math.floor(last?.answeredAtMs ?? 0)}`,
    `llat=${Math.floor(last?.latencyMs ?? 0)}`,
    `minlat=${min}`,
    `avglat=${avg}`,
    `maxlat=${max}`,
  ];
}

export function* serverWithClients(source: StatusSource): Iterable<string> {
  const summary = serverSummary(source);
  yield `${heading(source)}Clients:\n`;
  for (const connection of source.connections()) yield connectionLine(connection);
  yield `\n${summary}`;
}

export function* connections(source: StatusSource): Iterable<string> {
  for (const connection of source.connections()) yield connectionLine(connection, sessionDetails(connection));
  yield "\n";
}

export function* withBlankLine(lines: Iterable<string>): Iterable<string> {
  yield* lines;
  yield "\n";
}

/** ZooKeeper groups the sessions by the time at which they expire, which only a leader knows. */
export function* sessionDump(sessions: readonly SessionStatus[]): Iterable<string> {
  const owners: SessionStatus[] = [];
  yield `SessionTracker dump:\nGlobal Sessions(${sessions.length}):\n`;
  for (const session of sessions) {
    if (session.ephemerals.length > 0) owners.push(session);
    yield `\t${shortHex(session.id)}\n`;
  }
  yield `ephemeral nodes dump:\nSessions with Ephemerals (${owners.length}):\n`;
  for (const { id, ephemerals } of owners) yield* indentedUnder(`${shortHex(id)}:`, ephemerals);
}
