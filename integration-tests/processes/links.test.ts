// What the manual points to must exist, also in the installed package, which has no sources and no tests.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { flatten, nodesOf, PAGES } from "../support/manual.js";

/** npm adds the README by itself. */
const PACKED: string[] = ["README.md", ...JSON.parse(readFileSync("package.json", "utf8")).files];
const isPacked = (path: string) => PACKED.some((entry) => path === entry || path.startsWith(`${entry}/`));

const pages = new Map(await Promise.all(PAGES.map(async (page) => [page, await nodesOf(page)] as const)));

/** As GitHub makes them from the headings. */
function anchorsOf(page: string): string[] {
  const headings = (pages.get(page) ?? []).filter(({ type }) => type === "heading");
  const titles = headings.map((heading) => flatten(heading).reduce((title, { value = "" }) => title + value, ""));
  return titles.map((title) =>
    title
      .toLowerCase()
      .replaceAll(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );
}

function linksOf(page: string) {
  return pages.get(page)!.flatMap(({ url }) => {
    if (url === undefined || /^https?:/.test(url)) return [];
    const [path, anchor] = url.split("#");
    return [{ url, file: path === "" ? page : join(dirname(page), path), anchor }];
  });
}

test.for(PAGES)("no link of %s is dead in the installed package", (page) => {
  const dead = linksOf(page).filter(
    ({ file, anchor }) => !existsSync(file) || !isPacked(file) || (anchor && !anchorsOf(file).includes(anchor)),
  );
  expect(dead.map(({ url }) => url)).toEqual([]);
});

test("the README links to every page", () => {
  const linked = linksOf("README.md").map(({ file }) => file);
  expect(PAGES.filter((page) => !linked.includes(page))).toEqual(["README.md"]);
});

test("every test that the guarantees name exists", () => {
  const files = ["keeper", "raft", "integration-tests"].flatMap((folder) =>
    readdirSync(folder, { recursive: true, encoding: "utf8" }).map((name) => join(folder, name)),
  );
  const named = [...readFileSync("docs/guarantees.md", "utf8").matchAll(/`([\w/-]+)`: ((?:"[^"]+"(?:, )?)+)/g)];
  const missing = named.flatMap(([, name, titles]) => {
    const file = files.find((path) => path.endsWith(`/${name}.test.ts`));
    const source = file === undefined ? "" : readFileSync(file, "utf8");
    const absent = (JSON.parse(`[${titles}]`) as string[]).filter((words) => !source.includes(words));
    return absent.map((words) => `${name}: ${words}`);
  });
  expect(named).not.toEqual([]);
  expect(missing).toEqual([]);
});
