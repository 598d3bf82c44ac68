import { element, setText } from "./dom.js";
import { timeOfDay } from "./format.js";

/** A server that hangs refuses nothing, so data also goes stale by its age. */
const FRESH_FOR_MS = 4000;

/** Marks panels whose data is no longer current, with the time at which it last was. */
export class Freshness {
  isStale = false;
  /** Called when `isStale` becomes true. */
  onStale = () => undefined;
  #panels;
  #stamps;
  #renewedAt;
  #timer;

  constructor(...panels) {
    this.#panels = panels;
    this.#stamps = panels.map((panel) => panel.appendChild(element("span", { class: "stamp" })));
  }

  renew() {
    this.#renewedAt = new Date();
    this.#mark(false);
    this.#timer = setTimeout(() => this.expire(), FRESH_FOR_MS);
  }

  expire() {
    if (this.isStale) return;
    const text = this.#renewedAt ? `Stale: as of ${timeOfDay(this.#renewedAt)}` : "Not current";
    for (const stamp of this.#stamps) setText(stamp, text);
    this.#mark(true);
    this.onStale();
  }

  #mark(isStale) {
    clearTimeout(this.#timer);
    this.isStale = isStale;
    for (const panel of this.#panels) panel.classList.toggle("stale", isStale);
  }
}
