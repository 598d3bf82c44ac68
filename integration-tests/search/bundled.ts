/** Loads code from a bundle whose sources were changed on the way in. The files themselves are never touched. */
import { readFile, rm } from "node:fs/promises";
import { join, relative } from "node:path";
import { pathToFileURL } from "node:url";
import type { Plugin } from "esbuild";
import { bundle } from "../simulator/bundle.js";
import type { explore } from "./explore.js";

export const ROOT = join(import.meta.dirname, "../..");

/** `path` is from the project's root. */
export type Rewrite = (path: string, source: string) => string;

let bundles = 0;

export async function importBundle<Module>(entryPoint: string, rewrite: Rewrite): Promise<Module> {
  const plugin: Plugin = {
    name: "rewrite",
    setup: (build) =>
      build.onLoad({ filter: /\.ts$/ }, async ({ path }) => {
        return { loader: "ts", contents: rewrite(relative(ROOT, path), await readFile(path, "utf8")) };
      }),
  };
  const path = await bundle(entryPoint, `rewritten-${process.pid}-${++bundles}`, [plugin]);
  try {
    return (await import(pathToFileURL(path).href)) as Module;
  } finally {
    await rm(path);
  }
}

/** The search must copy and compare cores, so here their private fields are plain ones. */
export async function loadSearch(rewrite: Rewrite = (_, source) => source): Promise<typeof explore> {
  const open: Rewrite = (path, source) =>
    path.startsWith("raft/core/") ? rewrite(path, source).replace(/#(?=[a-z])/g, "_") : rewrite(path, source);
  return (await importBundle<{ explore: typeof explore }>("integration-tests/search/explore.ts", open)).explore;
}
