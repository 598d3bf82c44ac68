const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
const rounded = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
/** It rounds down, so that a latency never reads higher than it was. */
const cut = new Intl.NumberFormat("en", { maximumSignificantDigits: 3, roundingMode: "trunc" });

/** Controls, and the invisible characters that reorder or hide text. */
const UNPRINTABLE = /[\p{Cc}\u200b\u200e\u200f\u202a-\u202e\u2066-\u2069\ufeff]/gu;

const BYTE_UNITS = Object.entries({ B: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 });
const TIME_UNITS = Object.entries({ d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000 });

export const count = whole.format;
export const compact = short.format;
export const rate = (value) => (value >= 10 ? count(value) : String(Math.round(value * 10) / 10));
export const timeOfDay = (date) => date.toLocaleTimeString("en-GB");

export function bytes(value) {
  const [name, size] = BYTE_UNITS.findLast(([, size]) => value >= size) ?? BYTE_UNITS[0];
  return `${(size === 1 || value / size >= 100 ? whole : rounded).format(value / size)} ${name}`;
}

/** From a minute on it has two whole units, as in "1 min 11 s". */
export function duration(ms) {
  if (ms < 1000) return `${cut.format(ms)} ms`;
  if (ms < 60_000) return `${cut.format(ms / 1000)} s`;
  const [[name, size], [nextName, nextSize]] = TIME_UNITS.filter(([, size]) => ms >= size);
  const rest = Math.floor((ms % size) / nextSize);
  return `${count(Math.floor(ms / size))} ${name}${rest === 0 ? "" : ` ${rest} ${nextName}`}`;
}

export function printable(text, keep = "") {
  const escape = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return text.replace(UNPRINTABLE, (character) => (keep.includes(character) ? character : escape(character)));
}

/** Quotes a text so that it can be pasted into sh as one argument. */
export function shellWord(text) {
  const escape = (byte) => `\\${byte.toString(8).padStart(3, "0")}`;
  const spell = (character) => `'$'${Array.from(new TextEncoder().encode(character), escape).join("")}''`;
  return `'${text.replaceAll("'", "'\\''").replace(UNPRINTABLE, spell)}'`;
}

/** Rows of an offset, `width` bytes in hexadecimal, and those of them that are ASCII. */
export function hexDump(data, width) {
  const hex = (number, digits) => number.toString(16).padStart(digits, "0");
  const rows = [];
  for (let offset = 0; offset < data.length; offset += width) {
    const row = Array.from(data.slice(offset, offset + width));
    const digits = row.map((byte) => hex(byte, 2)).join(" ");
    const text = String.fromCharCode(...row).replace(/[^ -~]/g, ".");
    rows.push(`${hex(offset, 4)}  ${digits.padEnd(width * 3 - 1)}  ${text}`);
  }
  return rows.join("\n");
}
