type Pairs = Iterable<readonly [key: string, value: string | number]>;

/** `0x` and sixteen digits, with a negative number in two's complement. */
export function hex64(value: bigint | number): string {
  return `0x${BigInt.asUintN(64, BigInt(value)).toString(16).padStart(16, "0")}`;
}

/** The same without leading zeros, as Java writes it. */
export function shortHex(value: bigint | number): string {
  return `0x${BigInt.asUintN(64, BigInt(value)).toString(16)}`;
}

/** Escapes control characters, so that no path or value can forge a line or steer a terminal. */
export function oneLine(text: string): string {
  return text.replace(/\p{Cc}/gu, (control) => `\\x${control.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

export function keyValueLines(pairs: Pairs, separator: string): string {
  return Array.from(pairs, ([key, value]) => `${key}${separator}${oneLine(String(value))}\n`).join("");
}
