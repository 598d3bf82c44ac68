import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { accountsOf, parseJaas, readJaasSection } from "./jaas.js";

const RUNS = { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 300) };
const FILE = `// The accounts.
Server {
  org.apache.zookeeper.server.auth.DigestLoginModule REQUIRED /* two
    lines */ user_alice="a//b;\\"c\\\\" user_bob=old
    "user_a/b@C" = "pä\\101\\tß";
  org.apache.kafka.common.security.plain.PlainLoginModule optional username="x" user_bob="\${pw}\${/}\${{kept}}";
};
Client { x.Y required keyTab="\${user.home}/k"; };
`;

function saved(content) {
  const folder = mkdtempSync(join(tmpdir(), "jaas-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "jaas.conf"), content);
  return join(folder, "jaas.conf");
}

test.each([
  ["as it is", FILE],
  ["with a byte-order mark and CRLF", `\uFEFF${FILE.replaceAll("\n", "\r\n")}`],
  ["as UTF-16", Buffer.from(`\uFEFF${FILE}`, "utf16le")],
])("reads the accounts of a file saved %s", (_, content) => {
  const entries = readJaasSection(saved(content), "Server", (name) => ({ pw: "new" })[name]);
  expect(Object.fromEntries(accountsOf(entries))).toEqual({
    alice: 'a//b;"c\\',
    bob: "new/${{kept}}",
    "a/b@C": "päA\tß",
  });
  expect(entries.map(({ origin }) => origin.split(":")[1])).toEqual(["3", "6"]);
});

test("a missing section has no entries, and an unset property or a stray byte is an error", () => {
  expect(readJaasSection(saved(FILE), "QuorumServer")).toEqual([]);
  expect(() => readJaasSection(saved(FILE), "Server")).toThrow(/:6: user_bob refers .* not set/);
  expect(() => readJaasSection(saved(Buffer.from('S { m required k="ä"; };', "latin1")), "S")).toThrow(
    /k is not valid/,
  );
});

test.each([
  ['S {\n m required\n user_a="hunter2"\n};', 'f:3: expected ";" or another option after user_a'],
  ['S {\n m required user_a="hunter2";\n}\n', 'f:3: expected ";" after the "}" that ends S'],
  ['S {\n m required user_a="hunter2;\n};', "f:2: a quote is not closed on its line"],
  ["S {\n m required user_a=my hunter2;\n};", 'f:2: expected "=" in the option after user_a'],
  ["S {\n m required user_a='hunter2';\n};", "f:2: a character is out of place"],
  ["S {\n m required user_a=;\n};", "f:2: expected a value for user_a"],
  ['S {\n m user_a="hunter2";\n};', "f:2: expected required, requisite"],
  ["S { };\nS { };", "f:2: the section S is given twice"],
  ["S { };\n/* hunter2", "f:2: a comment is never closed"],
  ["S {\n m required;", 'f:2: expected a login module, or the "}" that ends S'],
])("%j is refused without a word of the password", (text, message) => {
  expect(() => parseJaas(text, "f")).toThrow(message);
  expect(() => parseJaas(text, "f")).not.toThrow("hunter2");
});

test("fuzz: any quoted key and value comes back", () => {
  const quote = (text) => `"${text.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  const text = fc.string({ unit: "binary" });
  fc.assert(
    fc.property(text, text, (key, value) => {
      const [entry] = parseJaas(`S{m required ${quote(key)}=${quote(value)};};`, "f").get("S");
      expect([...entry.options]).toEqual([[key, value]]);
    }),
    RUNS,
  );
});

test("fuzz: a damaged file is read, or refused with its line", () => {
  const piece = fc.constantFrom(...'{}=;"\\/*\n$ a', "");
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(FILE.length), fc.nat(3), piece), { maxLength: 4 }), (edits) => {
      const text = edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), FILE);
      try {
        parseJaas(text, "f");
      } catch (error) {
        expect(error.message).toMatch(/^f:\d+: /);
      }
    }),
    RUNS,
  );
});
