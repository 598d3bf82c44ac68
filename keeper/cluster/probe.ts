import { connect } from "node:net";

const TIMEOUT_MS = 5_000;

/** What `echo WORD | nc HOST PORT` prints: nothing, when no server listens or answers. */
export function probe(host: string, port: number, word: string, timeoutMs = TIMEOUT_MS): Promise<string> {
  return new Promise((resolve) => {
    let answer = "";
    const socket = connect({ host, port, timeout: timeoutMs }).setEncoding("utf8");
    socket.on("data", (text: string) => (answer += text));
    socket.on("timeout", () => socket.destroy());
    socket.on("error", () => {});
    socket.on("close", () => resolve(answer));
    socket.write(word);
  });
}

/** The `key<tab>value` lines of an answer to mntr, lgif or ftfl. */
export function parseTable(answer: string): Record<string, string | undefined> {
  return Object.fromEntries([...answer.matchAll(/^(.+?)\t(.*)$/gm)].map(([, key, value]) => [key, value]));
}
