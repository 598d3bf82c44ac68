import type { Duplex } from "node:stream";
import type { Commands } from "../../../../../fourletter/index.js";
import type { ClusterView } from "../../cluster/shapes.js";

export interface ShellLine {
  readonly line: string;
  /** Where relative paths start. */
  readonly directory: string;
  readonly signal: AbortSignal;
  /** A connection to this server. */
  dial(): Duplex;
  /** Rejects if the word is not allowed. */
  fourLetter(word: string): Promise<string>;
  /** Takes answers and error messages alike. */
  print(text: string | Buffer): void;
}

/** Runs a line of `keeper client`, and returns the directory that it leaves. The shell lies in a higher layer. */
export type RunShellLine = (line: ShellLine) => Promise<string>;

/** What `/api/v1/` and the dashboard act through. */
export interface ApiServices {
  readonly commands: Commands;
  readonly cluster: ClusterView;
  /** Unset in a server that was started without the `keeper` program. */
  readonly runShellLine: RunShellLine | undefined;
  /** A connection to this server with no identity, which fails after `byteLimit` bytes. */
  dial(byteLimit?: number): Duplex;
}
