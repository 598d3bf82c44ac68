/** Splits a script into commands and their words. Words are bytes, so that `\xff` can stand in a value. */

const QUOTED = String.raw`'(?:\\[^]|[^'\\])*'|"(?:\\[^]|[^"\\])*"`;
/** A quote opens only at the start of a word, so `{"a":1}` needs no escaping. */
const BARE = String.raw`(?!['"])(?:\\[^]|[^ \t\r\n;])+`;
const TOKEN = new RegExp(String.raw`[ \t\r]+|([;\n])|(?:(${QUOTED})|(${BARE}))(?=[ \t\r\n;]|$)`, "y");
const ESCAPES: Readonly<Record<string, string>> = { n: "\n", r: "\r", t: "\t", "0": "\0" };
const SELF_ESCAPING = `\\'" ;`;

function unescape(word: string): Buffer {
  const plain = word.replace(/\\(x[0-9a-fA-F]{2}|[^])/g, (whole, code: string) => {
    if (code.length > 1) return String.fromCharCode(parseInt(code.slice(1), 16));
    return ESCAPES[code] ?? (SELF_ESCAPING.includes(code) ? code : whole);
  });
  return Buffer.from(plain, "latin1");
}

export function parseScript(script: string): Buffer[][] {
  const source = Buffer.from(script.replace(/^\uFEFF/, "")).toString("latin1");
  const commands: Buffer[][] = [[]];
  for (let at = 0; at < source.length; at = TOKEN.lastIndex) {
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(source);
    if (!match) {
      const column = Buffer.from(source.slice(0, at), "latin1").toString().length + 1;
      throw new Error(`The quote at character ${column} must be closed at the end of a word`);
    }
    const [, separator, quoted, bare] = match as (string | undefined)[];
    const word = quoted?.slice(1, -1) ?? bare;
    if (separator) commands.push([]);
    else if (word !== undefined) commands[commands.length - 1].push(unescape(word));
  }
  return commands.filter((words) => words.length > 0);
}
