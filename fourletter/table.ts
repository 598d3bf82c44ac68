import { keyValueLines } from "./format.js";
import * as listings from "./listings.js";
import * as reports from "./reports.js";
import type { CommandSource } from "./source.js";

export interface Definition {
  /** Otherwise a server that is not serving says only that. */
  readonly alwaysAnswers?: true;
  /** Too dear or too revealing for the default allow list. */
  readonly offByDefault?: true;
  /** A whole string, or its lines. */
  answer(source: CommandSource): Iterable<string> | Promise<Iterable<string>>;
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
  isro: { answer: (source) => (source.role() === "observer" ? "ro" : "rw"), alwaysAnswers: true },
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
  wchc: { answer: listings.watchesBySession, offByDefault: true },
  wchp: { answer: listings.watchesByPath, offByDefault: true },
  dump: { answer: async (source) => listings.sessionDump(await source.sessions()), offByDefault: true },
};
