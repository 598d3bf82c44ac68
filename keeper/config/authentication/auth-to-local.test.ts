import fc from "fast-check";
import { expect, test } from "vitest";
import { localName, parseNameRules } from "./auth-to-local.js";

const nameOf = (principal, rules, removes = "host realm") =>
  localName(
    principal,
    { rules: parseNameRules(rules), removesHost: removes.includes("host"), removesRealm: removes.includes("realm") },
    "HOME",
  );

test.each([
  ["a/h@HOME", "DEFAULT", "", "a/h@HOME"],
  ["a/h@HOME", "DEFAULT", "host", "a@HOME"],
  ["a/h@HOME", "DEFAULT", "realm", "a/h"],
  ["a/h@HOME", "DEFAULT", "host realm", "a"],
  ["a/h", "DEFAULT", "host realm", "a/h"],
  ["admin@ABROAD", "DEFAULT", "host realm", "admin@ABROAD"],
  ["a@AD.X", "RULE:[1:$1@$0](.*\\@AD\\.X)s/@.*// DEFAULT", "realm", "a"],
  ["a@AD.XY", "RULE:[1:$1@$0](.*@AD\\.X)s/@.*//", "realm", "a@AD.XY"],
  ["ab@R", "RULE:[1:$1](a|b)s/.*/x/", "realm", "ab@R"],
  ["a/h@R", "RULE:[1:one]\nRULE:[2:$2-$1]RULE:[2:late]", "", "h-a/h@R"],
  ["banana@R", "RULE:[1:$1]s/a/o/", "realm", "bonana"],
  ["banana@R", "RULE:[1:$1]s/a(n)/$1$0\\$/g", "realm", "bnan$nan$a"],
  ["a@HOME", "RULE:[1:$1@$0] DEFAULT", "realm", "a@HOME"],
])("%s by %j without %j is %s", (principal, rules, removes, expected) => {
  expect(nameOf(principal, rules, removes)).toBe(expected);
});

test.each([
  ["DEFAULT RULE:[1:$1]/L", "rule 3 is neither"],
  ["RULE:[1:$2]", "rule 1 has a $ that names no component"],
  ["RULE:[1:$]", "rule 1 has a $"],
  ["RULE:[1:$1]([a)", "rule 1 has a regular expression"],
  ["RULE:[1:$1](\\Qa.b\\E)", "only Java knows"],
])("%j is refused", (rules, message) => {
  expect(() => parseNameRules(rules)).toThrow(message);
});

test("fuzz: rules are refused by their number, or give the whole principal or a simple name", () => {
  const valid = "RULE:[2:$1@$0](.*@R)s/(.)@.*/$1/g DEFAULT";
  const edit = fc.tuple(fc.nat(valid.length), fc.nat(2), fc.constantFrom(..."[]():$/\\@*0 s", ""));
  fc.assert(
    fc.property(fc.array(edit, { maxLength: 3 }), fc.constantFrom("a/h@R", "a@HOME", "$&/$1@R"), (edits, principal) => {
      const text = edits.reduce((all, [at, cut, put]) => all.slice(0, at) + put + all.slice(at + cut), valid);
      try {
        parseNameRules(text);
      } catch (error) {
        return /\(rule \d+ /.test(error.message);
      }
      const name = nameOf(principal, text);
      return name === principal || !/[/@]|undefined/.test(name);
    }),
    { seed: 1, numRuns: Number(process.env.FUZZ_RUNS ?? 300) },
  );
});
