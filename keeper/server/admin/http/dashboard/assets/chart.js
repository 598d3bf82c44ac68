import { element, shape, update } from "./dom.js";
import { duration } from "./format.js";

/** The time axis starts short, so that the chart of a server that has just started is not mostly empty. */
const SPANS_MS = [20_000, 60_000, 120_000];
const SERIES = ["reads", "writes"];
const MARGIN = { left: 54, top: 8, bottom: 20 };

/** The least of 1, 2 or 5 times a power of ten that is no smaller than `value`. */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 5, 10].map((step) => step * power).find((candidate) => candidate >= value);
}

/** Reads and writes over the last two minutes. A value that is undefined leaves a gap. */
export class Chart {
  #legend = element("div", { class: "legend" });
  #svg;
  #measure;
  #format;
  #points = [];

  constructor(section, measure, format) {
    this.#measure = measure;
    this.#format = format;
    this.#svg = shape("svg", { role: "img", "aria-label": section.querySelector("h2").textContent });
    section.append(this.#legend, this.#svg);
    new ResizeObserver(() => this.#draw()).observe(section);
  }

  show(traffic) {
    const measure = this.#measure;
    this.#points = traffic
      .filter(({ atMs }) => traffic.at(-1).atMs - atMs <= SPANS_MS.at(-1))
      .map(({ atMs, reads, writes }) => ({ atMs, reads: reads[measure], writes: writes[measure] }));
    this.#draw();
  }

  #draw() {
    const { width, height } = this.#svg.getBoundingClientRect();
    const latest = this.#points.at(-1);
    const spanMs = SPANS_MS.find((span) => !latest || latest.atMs - this.#points[0].atMs <= span);
    const top = roundUp(Math.max(1, ...this.#points.flatMap((point) => SERIES.map((name) => point[name] ?? 0))));
    const x = (ageMs) => width - ((width - MARGIN.left) * ageMs) / spanMs;
    const y = (value) => MARGIN.top + (height - MARGIN.top - MARGIN.bottom) * (1 - value / top);
    const label = (text, x, y, anchor) => shape("text", { x, y, "text-anchor": anchor }, text);
    const outline = (name) =>
      this.#points.map((point, index) => {
        if (point[name] === undefined) return "";
        const position = `${x(latest.atMs - point.atMs)} ${y(point[name])}`;
        return this.#points[index - 1]?.[name] === undefined ? `M${position}h0` : `L${position}`;
      });

    update(this.#svg, [
      ...[0, top / 2, top].flatMap((value) => [
        shape("line", { x1: MARGIN.left, x2: width, y1: y(value), y2: y(value) }),
        label(this.#format(value), MARGIN.left - 8, y(value) + 4, "end"),
      ]),
      label(`${duration(spanMs)} ago`, x(spanMs), height - 2, "start"),
      label(`${duration(spanMs / 2)} ago`, x(spanMs / 2), height - 2, "middle"),
      label("now", x(0), height - 2, "end"),
      ...SERIES.map((name) => shape("path", { class: name, d: outline(name).join("") })),
    ]);
    update(
      this.#legend,
      SERIES.map((name) => {
        const value = latest?.[name] === undefined ? "–" : this.#format(latest[name]);
        return element("span", { class: name }, `${name} `, element("b", {}, value));
      }),
    );
  }
}
