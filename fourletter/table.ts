import { keyValueLines } from "./format.js";
import * as listings from "./listings.js";
import * as reports from "./reports.js";
import type { CommandSource } from "./source.js";
import { readOnlyStatus } from "./zookeeper/reports.js";

export interface Definition {
  /** Otherwise a server that is not serving says only that. */
  readonly alwaysAnswers?: true;
  /** Too dear or too revealing for the default allow list. */
  readonly offByDefault?: true;
  /** The word is followed by a length and that many bytes of text. */
  readonly takesArgument?: true;
  /** A whole string, or its lines. */
  answer(source: CommandSource, argument: string): Iterable<string> | Promise<Iterable<string>>;
}

const action =
  (act: (source: CommandSource) => void, acknowledgement: string): Definition["answer"] =>
  (source) => {
    act(source);
    return acknowledgement;
  };

const recover: Definition["answer"] = (source) =>
  source.recover().then(
    () => "ok",
    (refusal: Error) => refusal.message,
  );

const raiseVersion: Definition["answer"] = (source) =>
  source.raiseVersion().then(
    () => String(source.versions().clusterVersion),
    (refusal: Error) => `The cluster version was not raised: ${refusal.message}`,
  );

const requestLeadership: Definition["answer"] = (source) =>
  source.requestLeadership() ? "Sent leadership request to leader." : "Failed to send leadership request to leader.";

const requestSnapshot: Definition["answer"] = (source) =>
  String(source.requestSnapshot() ?? "Failed to schedule snapshot creation task.");

/** A read-only client moves to the first server that says `rw`, so with that mode on only a serving one may. */
const isReadOnly: Definition["answer"] = (source) => {
  if (source.hasReadOnlyMode) return readOnlyStatus(source);
  return source.role() === "observer" ? "ro" : "rw";
};

const reconfigure: Definition["answer"] = (source, plan) =>
  source.reconfigure(plan).then(
    () => JSON.stringify({ message: "Reconfiguration successfully applied", status: "ok" }, null, 4),
    ({ message }: Error) => JSON.stringify({ message, status: "error" }, null, 4),
  );

/** No argument is an empty request. The parser's own message is not passed on, because it may quote a password. */
function parseRequest(argument: string): object {
  try {
    const request: unknown = JSON.parse(argument || "{}");
    if (typeof request === "object" && request !== null && !Array.isArray(request)) return request;
  } catch {
    // Refused below.
  }
  throw new Error("the argument must be a JSON object");
}

const inJson =
  (answer: (source: CommandSource, request: object) => Promise<object>): Definition["answer"] =>
  async (source, argument) => {
    try {
      return `${JSON.stringify(await answer(source, parseRequest(argument)))}\n`;
    } catch (error) {
      return `${JSON.stringify({ error: (error as Error).message })}\n`;
    }
  };

/** The commands in ClickHouse Keeper's form. */
export const TABLE: Readonly<Record<string, Definition>> = {
  conf: { answer: (source) => keyValueLines(source.settings(), "=") },
  cons: { answer: listings.connections },
  crst: { answer: action((source) => source.resetConnectionStats(), "Connection stats reset.\n") },
  envi: { answer: reports.environment, alwaysAnswers: true },
  ruok: { answer: () => "imok", alwaysAnswers: true },
  srst: { answer: action((source) => source.resetServerStats(), "Server stats reset.\n") },
  srvr: { answer: (source) => reports.versionLine(source) + reports.serverSummary(source) },
  stat: { answer: listings.serverWithClients },
  wchs: { answer: reports.watchSummary },
  dirs: { answer: reports.directorySizes },
  mntr: { answer: reports.monitor },
  isro: { answer: isReadOnly, alwaysAnswers: true },
  rcvr: { answer: recover, alwaysAnswers: true },
  apiv: { answer: (source) => String(source.apiVersion), alwaysAnswers: true },
  csnp: { answer: requestSnapshot, alwaysAnswers: true },
  lgif: { answer: reports.logInformation, alwaysAnswers: true },
  rqld: { answer: requestLeadership, alwaysAnswers: true },
  ftfl: { answer: reports.featureFlags, alwaysAnswers: true },
  ydld: {
    answer: action((source) => source.yieldLeadership(), "Sent yield leadership request to leader."),
    alwaysAnswers: true,
  },
  rver: { answer: raiseVersion },
  rclc: { answer: (source) => source.recountData().then(() => "ok"), alwaysAnswers: true },
  clrs: { answer: (source) => source.releaseMemory().then(() => "ok"), alwaysAnswers: true },
  pfev: { answer: reports.profileEvents, alwaysAnswers: true },
  lgrq: { answer: (source) => (source.toggleRequestLog() ? "enabled" : "disabled"), alwaysAnswers: true },
  clst: { answer: inJson((source) => source.clusterStatus()), alwaysAnswers: true },
  ctop: { answer: inJson((source, request) => source.top(request)), alwaysAnswers: true, takesArgument: true },
  cses: { answer: inJson((source, request) => source.closeSession(request)), offByDefault: true, takesArgument: true },
  rcfg: { answer: reconfigure, alwaysAnswers: true, offByDefault: true, takesArgument: true },
  wchc: { answer: (source) => listings.watchesBySession(source), offByDefault: true },
  wchp: { answer: (source) => listings.watchesByPath(source), offByDefault: true },
  dump: { answer: async (source) => listings.sessionDump(await source.sessions()), offByDefault: true },
};
