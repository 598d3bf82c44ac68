import fc from "fast-check";
import { expect, test } from "vitest";
import { OPEN_ACL } from "../../client/index.js";
import { documentOf, formatDocument, parseDocument } from "./subtree-file.js";

const RUNS = { seed: 15, numRuns: Number(process.env.FUZZ_RUNS ?? 200) };
const withNodes = (...nodes) => JSON.stringify({ format: "keeper-subtree", version: 1, nodes });

test("any names and bytes come back as they were", () => {
  const name = fc.string({ unit: "binary", minLength: 1 }).filter((text) => !text.includes("/"));
  const data = fc.option(fc.oneof(fc.uint8Array(), fc.string({ unit: "binary" })).map((bytes) => Buffer.from(bytes)));
  fc.assert(
    fc.property(name, data, fc.maxSafeNat(), fc.boolean(), (name, data, nextSequence, isEphemeral) => {
      const top = { path: "/", data, acl: OPEN_ACL, nextSequence, isEphemeral: false };
      const nodes = [top, { ...top, path: `/${name}`, isEphemeral }];
      expect(parseDocument(formatDocument(documentOf(nodes)))).toEqual(nodes);
    }),
    RUNS,
  );
});

test("any value in any field is taken, or refused with the number of its node", () => {
  const key = fc.constantFrom("path", "data", "dataBase64", "acl", "nextSequence", "ephemeral");
  fc.assert(
    fc.property(fc.dictionary(key, fc.jsonValue({ maxDepth: 2 })), (fields) => {
      try {
        parseDocument(withNodes({ path: "/" }, { path: "/a", ...fields }));
      } catch (error) {
        expect(error.message).toMatch(/^node 2: ("\w+" (must|is not)|it has both|\/)/);
      }
    }),
    RUNS,
  );
});

test.each([
  ["[]", 'lacks "format"'],
  ['{"format":"keeper-subtree","version":2}', 'only "version": 1'],
  [withNodes(), "not empty"],
  [withNodes({ path: "/a" }), "node 1: /a must follow its parent"],
  [withNodes({ path: "/" }, { path: "/" }), "node 2: / is there twice"],
  [withNodes({ path: "/", ephemeral: true }, { path: "/a" }), "cannot be ephemeral"],
  [withNodes({ path: "/", date: "x" }), '"date" is none of'],
  [withNodes({ path: "/", dataBase64: "a b" }), "is not Base64"],
  [withNodes({ path: "/", nextSequence: -1 }), "whole number"],
])("%s is refused", (text, reason) => expect(() => parseDocument(text)).toThrow(reason));
