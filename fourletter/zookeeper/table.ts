import { shortHex } from "../format.js";
import { watchesByPath, watchesBySession } from "../listings.js";
import { type Definition, TABLE } from "../table.js";
import * as listings from "./listings.js";
import * as reports from "./reports.js";

const ANSWERS: Readonly<Record<string, Definition["answer"]>> = {
  conf: reports.configuration,
  cons: listings.connections,
  envi: reports.environment,
  srvr: (source) => reports.heading(source) + reports.serverSummary(source),
  stat: listings.serverWithClients,
  dirs: reports.directorySizes,
  mntr: reports.monitor,
  isro: reports.readOnlyStatus,
  wchc: (source) => listings.withBlankLine(watchesBySession(source, shortHex)),
  wchp: (source) => listings.withBlankLine(watchesByPath(source, shortHex)),
  dump: async (source) => listings.sessionDump(await source.sessions()),
};

/** The same commands, with ZooKeeper's answers where those differ. */
export const ZOOKEEPER_TABLE: typeof TABLE = Object.fromEntries(
  Object.entries(TABLE).map(([name, definition]) => [
    name,
    { ...definition, answer: ANSWERS[name] ?? definition.answer },
  ]),
);
