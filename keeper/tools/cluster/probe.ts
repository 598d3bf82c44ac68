import { fourLetter } from "../../client/socket.js";

const TIMEOUT_MS = 5_000;

/** What `echo WORD | nc HOST PORT` prints: nothing, when no server listens or answers. */
export function probe(host: string, port: number, word: string, timeoutMs = TIMEOUT_MS): Promise<string> {
  return fourLetter(host, port, word, { timeoutMs }).catch(() => "");
}

/** The `key<tab>value` lines of an answer to mntr, lgif or ftfl. */
export function parseTable(answer: string): Record<string, string | undefined> {
  return Object.fromEntries([...answer.matchAll(/^(.+?)\t(.*)$/gm)].map(([, key, value]) => [key, value]));
}
