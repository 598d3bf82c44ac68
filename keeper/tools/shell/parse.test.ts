import fc from "fast-check";
import { expect, test } from "vitest";
import { parseScript } from "./parse.js";
import { printableData, printableJson, typedName } from "./text.js";

const SEEDED = { seed: 1, numRuns: 300 };
const words = (script: string) => parseScript(script).map((command) => command.map(String));

test.each([
  ["", []],
  [" ; ;\n", []],
  ["\uFEFFls /a;get b\r\nls", [["ls", "/a"], ["get", "b"], ["ls"]]],
  [`set '/a b' "x;'y'" ''`, [["set", "/a b", "x;'y'", ""]]],
  [String.raw`set a\ b {"à":1} 'it\'s\n' C:\dir`, [["set", "a b", '{"à":1}', "it's\n", "C:\\dir"]]],
])("parses %j", (script, expected) => expect(words(script)).toEqual(expected));

test.each(["get 'é", "get 'a'b"])("refuses %j", (script) => expect(() => parseScript(script)).toThrow("character 5"));

test("any name, as completed, is read back as it was", () => {
  const name = fc.string({
    unit: fc.oneof(fc.constantFrom(..."\\'\" ;\n\x1b\x9bx0"), fc.string({ unit: "binary", maxLength: 1 })),
  });
  fc.assert(
    fc.property(name, (text) => void expect(words(`get /${typedName(text)}`)).toEqual([["get", `/${text}`]])),
    SEEDED,
  );
});

test("no data reaches a terminal as a control character", () => {
  const data = fc.oneof(fc.uint8Array().map(Buffer.from), fc.string({ unit: "binary-ascii" }).map(Buffer.from));
  fc.assert(
    fc.property(data, (bytes) => {
      expect(printableData(bytes).replace(/[\t\n]/g, "")).not.toMatch(/\p{Cc}/u);
      expect(printableJson(bytes.toString("latin1"))).not.toMatch(/\p{Cc}/u);
      expect(JSON.parse(printableJson(bytes.toString("latin1")))).toBe(bytes.toString("latin1"));
    }),
    SEEDED,
  );
  expect(printableData(Buffer.from("é\x1b[2J\u009b\r\n"))).toBe("é\\x1b[2J\\xc2\\x9b\\x0d\n");
});
