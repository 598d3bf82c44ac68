// The system calls by which a server changes its files and answers its clients, as strace records them.
import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";

export type Call =
  | { readonly kind: "write"; readonly path: string; readonly bytes: Buffer }
  | { readonly kind: "create" | "mkdir" | "remove"; readonly path: string }
  | { readonly kind: "truncate"; readonly path: string; readonly length: number }
  | { readonly kind: "rename" | "link"; readonly path: string; readonly to: string }
  /** A sync covers what was done before it began, and promises nothing until it has ended. */
  | { readonly kind: "sync-begins" | "sync-ends"; readonly path: string; readonly thread: string }
  | { readonly kind: "send"; readonly bytes: Buffer };

const TRACED =
  "?open,openat,write,writev,ftruncate,fsync,fdatasync,?rename,?renameat,renameat2,?link,linkat,?unlink,unlinkat,?rmdir,?mkdir,mkdirat";

/** Goes before a command, which keeps its process id. Every string is recorded whole, in hexadecimal. */
export function tracer(file: string): string[] {
  const format = ["-y", "-xx", "-s", String(2 ** 24), "-e", "signal=none"];
  return ["strace", "-D", "-f", "--seccomp-bpf", ...format, "-e", `trace=${TRACED}`, "-o", file];
}

const unhex = (text: string): Buffer => Buffer.from(text.replaceAll("\\x", ""), "hex");
const stringsIn = (text: string): Buffer[] => text.split('"').flatMap((part, at) => (at % 2 ? [unhex(part)] : []));
const descriptorIn = (text: string): string => unhex(/<([^>]*)>/.exec(text)?.[1] ?? "").toString();

export async function readTrace(file: string): Promise<Call[]> {
  const calls: Call[] = [];
  // strace prints a call in two halves if another thread's call comes between.
  const unfinished = new Map<string, string>();
  for await (const line of createInterface({ input: createReadStream(file, "latin1") })) {
    const [head, thread, resumed] = /^(\d+) +(<\.\.\. \w+ resumed>)?/.exec(line)!;
    const text = (resumed ? unfinished.get(thread) : "") + line.slice(head.length);
    if (!resumed) calls.push(...atEntry(thread, text));
    if (text.endsWith(" <unfinished ...>")) unfinished.set(thread, text.slice(0, -" <unfinished ...>".length));
    else calls.push(...atExit(thread, text));
  }
  return calls;
}

function atEntry(thread: string, text: string): Call[] {
  const path = descriptorIn(text);
  if (/^f(data)?sync\(/.test(text)) return [{ kind: "sync-begins", path, thread }];
  if (path.startsWith("socket:")) return [{ kind: "send", bytes: Buffer.concat(stringsIn(text)) }];
  return [];
}

function atExit(thread: string, text: string): Call[] {
  const result = parseInt(text.slice(text.lastIndexOf("= ") + 2));
  if (!(result >= 0)) return [];
  const name = text.slice(0, text.indexOf("("));
  if (name.endsWith("sync")) return [{ kind: "sync-ends", path: descriptorIn(text), thread }];
  if (name === "ftruncate") {
    return [{ kind: "truncate", path: descriptorIn(text), length: Number(/, (\d+)/.exec(text)![1]) }];
  }
  if (name.startsWith("write")) {
    const path = descriptorIn(text);
    if (!path.startsWith("/")) return [];
    return [{ kind: "write", path, bytes: Buffer.concat(stringsIn(text)).subarray(0, result) }];
  }
  const [path, to] = stringsIn(text).map(String);
  if (name.startsWith("rename")) return [{ kind: "rename", path, to }];
  if (name.startsWith("link")) return [{ kind: "link", path, to }];
  if (name.startsWith("mkdir")) return [{ kind: "mkdir", path }];
  if (name.startsWith("unlink") || name === "rmdir") return [{ kind: "remove", path }];
  return [
    ...(text.includes("O_CREAT") ? [{ kind: "create", path } as const] : []),
    ...(text.includes("O_TRUNC") ? [{ kind: "truncate", path, length: 0 } as const] : []),
  ];
}
