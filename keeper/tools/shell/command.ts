import type { Acl, Client } from "../../client/index.js";
import type { Arguments } from "./arguments.js";
import type { Link } from "./link.js";

/** A command's output, as JSON and for people. `text` is already safe to print, and the shell escapes `data`. */
export type Answer = { readonly json: unknown } & (
  { readonly text?: string; readonly data?: undefined } | { readonly data: Buffer | null; readonly text?: undefined }
);

export interface Context {
  readonly link: Link;
  /** For new nodes. */
  readonly acl: readonly Acl[];
  /** False inside a server, whose files are not its clients' to read or write. */
  readonly usesFiles: boolean;
  /** Aborted by Ctrl-C. */
  readonly signal: AbortSignal;
  changeDirectory(path: string): void;
  print(answer: Answer): void;
  warn(message: string): void;
  inform(message: string): void;
  /** Throws unless the user agrees. */
  confirm(question: string): Promise<void>;
}

export interface Command {
  /** The arguments, one word each: `required [optional]`. It decides how many are accepted and which are paths. */
  readonly usage: string;
  readonly summary: string;
  run(args: Arguments, context: Context): Promise<Answer>;
}

export type Commands = Readonly<Record<string, Command>>;

/** A command that needs a session. */
export function command(
  usage: string,
  summary: string,
  run: (client: Client, args: Arguments, context: Context) => Promise<Answer>,
): Command {
  return { usage, summary, run: async (args, context) => run(await context.link.client(), args, context) };
}

export function parametersOf({ usage }: Command): string[] {
  return usage === "" ? [] : usage.split(" ");
}
