/** ZooKeeper's AdminServer. */
import { Pacer, zookeeper } from "../../../../../fourletter/index.js";
import { foreignBrowser } from "../dashboard/origin.js";
import { collect, Gate } from "../bounds.js";
import { type Handler, type Reply, targetOf, textReply } from "../reply.js";
import type { HttpSource } from "../source.js";
import { ADMIN_COMMANDS, type AdminCommand } from "./commands.js";
import { answerText, commandIn, shortAnswer } from "./replies.js";

const MAX_ANSWER_BYTES = 16 * 1024 * 1024;
const LONG_ANSWERS_AT_ONCE = 4;
const LONG_COMMANDS = new Set(["connections", "stats", "dump", "watches", "watches_by_path"]);

function index(commandUrl: string): Reply {
  const links = Object.keys(ADMIN_COMMANDS).map(
    (name) => `<a href="${encodeURI(commandUrl)}/${name}">${name}</a>\n<br/>\n`,
  );
  return { status: 200, type: "text/html; charset=utf-8", body: links.join("") };
}

export function adminServer(commandUrl: string, source: HttpSource, ownHosts: () => readonly string[]): Handler {
  const pacer = new Pacer();
  const gate = new Gate(LONG_ANSWERS_AT_ONCE);

  async function answer(name: string, command: AdminCommand): Promise<Reply> {
    const fields = await command.answer(source, () => pacer.pause());
    const body = await collect(pacer.inPieces(answerText(name, fields)), MAX_ANSWER_BYTES);
    if (body === undefined) return shortAnswer(name, { error: `The answer is over ${MAX_ANSWER_BYTES} bytes` });
    return { status: 200, type: "application/json", body };
  }

  return (request, response) => {
    const asked = commandIn(targetOf(request).path, commandUrl);
    if (asked === undefined) return textReply(404, "Not found.");
    if (request.method !== "GET" && request.method !== "HEAD") {
      return textReply(405, "This port is read-only.", { Allow: "GET, HEAD" });
    }
    if (asked === "") return index(commandUrl);
    const found = Object.entries(ADMIN_COMMANDS).find(([name, { alias }]) => asked === name || asked === alias);
    if (found === undefined) return shortAnswer(asked, { error: `Unknown command: ${asked}` });
    const [name, command] = found;
    const refusal = command.showsPaths ? foreignBrowser(request, ownHosts()) : undefined;
    if (refusal !== undefined) return textReply(403, refusal);
    const { kind } = source.condition();
    if (!command.alwaysAnswers && (kind === "waiting" || kind === "diverged")) {
      return shortAnswer(asked, { error: zookeeper.NOT_SERVING });
    }
    return LONG_COMMANDS.has(name) ? gate.pass(response, () => answer(name, command)) : answer(name, command);
  };
}
