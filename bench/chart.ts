import { formatNumber } from "../keeper/tools/bench/report.js";
import type { Entry } from "./compare.js";

const WIDTH = 760;
const MARGIN = 16;
const BARS_LEFT = 110;
const BARS_TOP = 64;
const LONGEST_BAR = 490;
const BAR_HEIGHT = 18;
const GROUP_GAP = 14;
const COLOURS = { Keeper: "#1f6feb", ZooKeeper: "#9aa4af" };

/** Horizontal bars on one scale from zero. Entries of one workload must be adjacent. */
export function drawChart(entries: readonly Entry[], subtitle: string): string {
  const highest = Math.max(1, ...entries.map(({ perSecond }) => perSecond));
  const shapes: string[] = [];
  let top = BARS_TOP - GROUP_GAP;
  entries.forEach(({ workload, server, perSecond }, index) => {
    const startsGroup = entries[index - 1]?.workload !== workload;
    if (startsGroup) top += GROUP_GAP;
    const baseline = top + BAR_HEIGHT - 5;
    const length = Math.round((perSecond / highest) * LONGEST_BAR);
    if (startsGroup) shapes.push(`<text x="${MARGIN}" y="${baseline}" font-weight="bold">${workload}</text>`);
    shapes.push(
      `<rect x="${BARS_LEFT}" y="${top}" width="${length}" height="${BAR_HEIGHT - 2}" fill="${COLOURS[server]}"/>`,
      `<text x="${BARS_LEFT + length + 6}" y="${baseline}">${formatNumber(perSecond)} ${server}</text>`,
    );
    top += BAR_HEIGHT;
  });
  const height = top + MARGIN;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<title>Requests per second, by workload</title>`,
    `<rect width="100%" height="100%" fill="#ffffff"/>`,
    `<text x="${MARGIN}" y="26" font-size="16" font-weight="bold">Requests per second</text>`,
    `<text x="${MARGIN}" y="46" fill="#59636e">${subtitle}</text>`,
    ...shapes,
    "</svg>\n",
  ].join("\n");
}
