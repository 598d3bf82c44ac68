import { writeFile } from "node:fs/promises";
import { describeFailure, readTextFile } from "../../config/document/text.js";
import { command, type Commands, type Context } from "./command.js";
import { createCopies, listUpTo, MAX_COPIED_NODES, readOriginals } from "./copy.js";
import { documentOf, type ExportedNode, formatDocument, parseDocument } from "./subtree-file.js";

/** A request holds 64 MiB at most, and Base64 and the keys add to that. */
const MAX_FILE_BYTES = 256 * 2 ** 20;
/** Every server has its own. */
const SYSTEM_NODES = /^\/(zoo)?keeper(\/|$)/;

function requireFiles({ usesFiles }: Context): void {
  if (!usesFiles) throw new Error("This shell runs inside the server, and has no files. Use keeper client");
}

function readDocument(file: string): ExportedNode[] {
  const text = readTextFile(file, MAX_FILE_BYTES);
  try {
    return parseDocument(text);
  } catch (cause) {
    throw new Error(`${file} cannot be imported: ${(cause as Error).message}`, { cause });
  }
}

export const exportCommands: Commands = {
  export: command(
    "path [file]",
    "Print a subtree as JSON, or write it to a new file",
    async (client, args, context) => {
      const top = args.path(0);
      if (args.count > 1) requireFiles(context);
      const paths = await listUpTo(client, top, MAX_COPIED_NODES, context.signal);
      if (!paths) throw new Error(`${top} has more than ${MAX_COPIED_NODES} nodes, too many for one export`);
      const originals = await readOriginals(
        client,
        top === "/" ? paths.filter((path) => !SYSTEM_NODES.test(path)) : paths,
      );
      const document = documentOf(
        originals.map((node) => ({ ...node, path: top === "/" ? node.path : node.path.slice(top.length) || "/" })),
      );
      if (args.count === 1) return { json: document, text: formatDocument(document) };
      const file = args.text(1);
      await writeFile(file, `${formatDocument(document)}\n`, { flag: "wx", mode: 0o600 }).catch((cause: unknown) => {
        throw new Error(`Cannot write ${file}: ${describeFailure(cause)}`, { cause });
      });
      return { json: { file, nodes: originals.length } };
    },
  ),
  import: command("path file", "Create a subtree from an export", async (_, args, context) => {
    const top = args.path(0);
    requireFiles(context);
    const exported = readDocument(args.text(1));
    const lasting = exported.filter(({ isEphemeral }) => !isEphemeral);
    // The root is always there, so it gets only the children.
    const nodes =
      top === "/"
        ? lasting.slice(1)
        : lasting.map((node) => ({ ...node, path: node.path === "/" ? top : top + node.path }));
    await createCopies(context, nodes, { maySplit: true });
    const ephemerals = exported.length - lasting.length;
    if (ephemerals > 0) context.inform(`Ephemeral nodes left out: ${ephemerals}`);
    return { json: { path: top, nodes: nodes.length } };
  }),
};
