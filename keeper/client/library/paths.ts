import { KeeperError } from "./error.js";

/** Undefined for the root. */
export function parentOf(path: string): string | undefined {
  return path === "/" ? undefined : path.slice(0, Math.max(1, path.lastIndexOf("/")));
}

export function nameOf(path: string): string {
  return path.slice(path.lastIndexOf("/") + 1);
}

/** The subtree that a client takes for the whole tree. */
export class Chroot {
  readonly #prefix: string;

  constructor(path: string) {
    this.#prefix = path.replace(/\/$/, "");
  }

  /** The server checks the rest. `isPrefix` is for a sequential create, where "/" stands for the root's children. */
  inward(path: string, isPrefix = false): string {
    if (typeof path !== "string" || !path.startsWith("/")) {
      throw new KeeperError("BadArguments", `a path must start with "/", unlike ${JSON.stringify(path)}`);
    }
    return path === "/" && !isPrefix ? this.#prefix || "/" : this.#prefix + path;
  }

  outward(path: string): string {
    return path.slice(this.#prefix.length) || "/";
  }

  contains(path: string): boolean {
    return `${path}/`.startsWith(`${this.#prefix}/`);
  }
}
