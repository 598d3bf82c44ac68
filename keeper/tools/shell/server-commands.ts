/** Commands about the server and the session. */
import { readFeatures } from "../../client/features.js";
import { tolerate } from "../../client/index.js";
import { ErrorCode, EVENT_NAMES } from "../../protocol/codes.js";
import { command, type Commands } from "./command.js";
import { printableName, printableText } from "./text.js";

const RECONFIG_FIELDS = new Map([
  ["add", "joining"],
  ["remove", "leaving"],
  ["set", "newMembers"],
]);

export const serverCommands: Commands = {
  watch: command("[path] [count]", "Print changes at and below a path until Ctrl-C", async (client, args, context) => {
    const path = args.path(0);
    const wanted = args.integer(1, "count", 1) ?? Infinity;
    if ((await readFeatures(client))?.has("persistent_watches") === false) {
      throw new Error("The server has persistent_watches switched off");
    }
    let events = 0;
    const ended = new Promise<Error | undefined>((resolve) => {
      context.link.onEvent = ({ type, path }) => {
        if (events === wanted) return;
        const event = EVENT_NAMES.get(type) ?? String(type);
        context.print({ text: `${event} ${printableName(path)}`, json: { event, path } });
        if (++events === wanted) resolve(undefined);
      };
      context.signal.addEventListener("abort", () => resolve(undefined));
      if (context.signal.aborted) resolve(undefined);
      void client.closed.then(resolve);
    });
    try {
      await client.addWatch(path, { recursive: true });
      context.inform(`Watching ${path}`);
      const failure = await ended;
      if (failure) throw failure;
    } finally {
      context.link.onEvent = undefined;
    }
    await tolerate(client.removeWatches(path), ErrorCode.NoWatcher);
    return { json: { events } };
  }),
  reconfig: command("add|remove|set members [version]", "Change the membership", async (client, args) => {
    const field = RECONFIG_FIELDS.get(args.text(0).toLowerCase());
    if (!field) throw new Error(`reconfig takes add, remove or set, not "${args.text(0)}"`);
    const version = args.count > 2 ? args.text(2) : undefined;
    if (version !== undefined && !/^(-1|\d{1,15}|0x[\da-f]{1,13})$/i.test(version)) {
      throw new Error(`The version must be a number, decimal or with 0x, not "${version}"`);
    }
    const { data } = await client.reconfig({ [field]: args.text(1), fromVersion: Number(version ?? -1) });
    return { data, json: { config: data?.toString() ?? "" } };
  }),
  flwc: {
    usage: "word",
    summary: "Send a four-letter command; a well-known word also works alone",
    async run(args, { link }) {
      const word = args.text(0);
      if (!/^[a-z]{4}$/.test(word)) throw new Error(`"${word}" is not four lower-case letters`);
      const output = await link.fourLetter(word);
      if (output === "") throw new Error(`The server did not answer ${word}`);
      if (/^\w{4} is not executed because/.test(output)) throw new Error(output.trim());
      return { text: printableText(output.replace(/\n$/, "")), json: { output } };
    },
  },
};
