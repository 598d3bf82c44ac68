const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

/** Controls, and the invisible characters that reorder or hide text. */
const UNPRINTABLE = /[\p{Cc}\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]/gu;

const BYTE_UNITS = { B: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };
const TIME_UNITS = { ms: 1, s: 1000, min: 60_000, h: 3_600_000, d: 86_400_000 };

function inLargestUnit(value, units) {
  const entries = Object.entries(units);
  const [name, size] = entries.findLast(([, size]) => value >= size) ?? entries[0];
  return `${(value / size >= 100 ? whole : rounded).format(value / size)} ${name}`;
}

export const count = whole.format;
export const compact = short.format;
export const bytes = (value) => inLargestUnit(value, BYTE_UNITS);
export const duration = (ms) => inLargestUnit(Math.round(ms * 1000) / 1000, TIME_UNITS);

export function printable(text, keep = "") {
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(UNPRINTABLE, (character) => (keep.includes(character) ? character : escape(character)));
}
