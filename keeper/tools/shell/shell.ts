import { closest, distance } from "fastest-levenshtein";
import type { Acl } from "../../client/index.js";
import { Arguments } from "./arguments.js";
import { type Answer, type Command, parametersOf } from "./command.js";
import type { Link } from "./link.js";
import type { Log } from "./log.js";
import { parseScript } from "./parse.js";
import { COMMANDS, EXIT_WORDS, FOUR_LETTER_WORDS } from "./table.js";
import { printableData, printableJson, printableName } from "./text.js";

const MAX_TYPO_DISTANCE = 2;

interface ShellOptions {
  readonly link: Link;
  readonly acl: readonly Acl[];
  readonly json: boolean;
  /** Off a terminal, data is written byte for byte. */
  readonly output: { readonly isTTY?: boolean; write(chunk: string | Buffer): unknown };
  readonly log: Log;
  readonly usesFiles?: boolean;
  /** Where it starts. */
  readonly directory?: string;
}

/** Asks the user. Without one, nothing needs confirming. */
export type Ask = (question: string) => Promise<string | undefined>;

interface Call {
  readonly name: string;
  readonly command: Command;
  readonly words: readonly Buffer[];
}

function toCall([first, ...words]: readonly Buffer[]): Call {
  const name = first.toString();
  if (FOUR_LETTER_WORDS.includes(name) && words.length === 0) return toCall([Buffer.from("flwc"), first]);
  const command = COMMANDS.get(name);
  if (!command) {
    const nearest = closest(
      name,
      [...COMMANDS.keys(), ...FOUR_LETTER_WORDS].filter((other) => other !== name),
    );
    const hint = distance(name, nearest) <= MAX_TYPO_DISTANCE ? `Did you mean ${nearest}?` : "Try help";
    throw new Error(`Unknown command "${name}". ${hint}`);
  }
  const parameters = parametersOf(command);
  const required = parameters.filter((parameter) => !parameter.startsWith("[")).length;
  if (words.length < required || words.length > parameters.length) throw new Error(`Usage: ${name} ${command.usage}`);
  return { name, command, words };
}

/** Runs commands and prints their answers, whether the lines come from a terminal, a pipe or `--query`. */
export class Shell {
  readonly #options: ShellOptions;
  #directory: string;
  #exited = false;
  #running: AbortController | undefined;

  constructor(options: ShellOptions) {
    this.#options = options;
    this.#directory = options.directory ?? "/";
  }

  get directory(): string {
    return this.#directory;
  }

  get exited(): boolean {
    return this.#exited;
  }

  /** Returns whether there was anything to interrupt. */
  interrupt(): boolean {
    this.#running?.abort(new Error("Interrupted"));
    return this.#running !== undefined;
  }

  /** Runs nothing unless every command is well-formed, and stops at the first that fails. */
  async run(script: string, ask?: Ask): Promise<void> {
    const commands = parseScript(script);
    const exitAt = commands.findIndex(([name]) => EXIT_WORDS.includes(name.toString()));
    const calls = (exitAt === -1 ? commands : commands.slice(0, exitAt)).map(toCall);
    this.#running = new AbortController();
    try {
      for (const call of calls) await this.#call(call, this.#running.signal, ask);
    } finally {
      this.#running = undefined;
    }
    this.#exited = exitAt !== -1;
  }

  async #call({ name, command, words }: Call, signal: AbortSignal, ask: Ask | undefined): Promise<void> {
    signal.throwIfAborted();
    const { link, acl, log, usesFiles = false } = this.#options;
    const startedAt = performance.now();
    const answer = await command.run(new Arguments(words, this.#directory), {
      link,
      acl,
      usesFiles,
      signal,
      changeDirectory: (path) => (this.#directory = path),
      print: (early) => this.#print(early),
      warn: (message) => log("warning", message),
      inform: (message) => log("information", message),
      async confirm(question) {
        if (!ask) return;
        const reply = await ask(`${printableName(question)} [y/N] `);
        if (signal.aborted || !/^y(es)?$/i.test(reply?.trim() ?? ""))
          throw new Error("Not confirmed: nothing was deleted");
      },
    });
    this.#print(answer);
    log("debug", `${name} took ${(performance.now() - startedAt).toFixed(1)} ms`);
  }

  #print({ json, text, data }: Answer): void {
    const { output } = this.#options;
    if (this.#options.json) output.write(`${printableJson(json)}\n`);
    else if (text !== undefined) output.write(`${text}\n`);
    else if (data !== undefined) {
      const bytes = data ?? Buffer.alloc(0);
      output.write(output.isTTY ? `${printableData(bytes)}\n` : Buffer.concat([bytes, Buffer.from("\n")]));
    }
  }
}
