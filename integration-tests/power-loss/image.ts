import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";

/** What a server's folders hold, by path, parents first. A folder has no bytes. */
export type Image = Map<string, Buffer | undefined>;

export function readImage(folders: readonly string[]): Image {
  const image: Image = new Map();
  const add = (path: string): void => {
    const entry = statSync(path);
    if (entry.isFile()) image.set(path, readFileSync(path));
    if (!entry.isDirectory()) return;
    image.set(path, undefined);
    for (const name of readdirSync(path)) add(join(path, name));
  };
  folders.filter((folder) => existsSync(folder)).forEach(add);
  return image;
}

export function writeImage(folders: readonly string[], image: Image): void {
  for (const folder of folders) rmSync(folder, { recursive: true, force: true });
  for (const [path, bytes] of image) {
    if (bytes === undefined) mkdirSync(path);
    else writeFileSync(path, bytes);
  }
}
