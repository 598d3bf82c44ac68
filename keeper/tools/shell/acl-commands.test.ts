import fc from "fast-check";
import { expect, test } from "vitest";
import { parseAcl } from "./acl-commands.js";

test("an id may hold colons and commas", () => {
  expect(parseAcl("x509:CN=a,O=b:rw,ip:::1:a,digest:bob:aGk=:cd,auth::cdrwa,world:anyone:")).toEqual([
    { scheme: "x509", id: "CN=a,O=b", perms: 3 },
    { scheme: "ip", id: "::1", perms: 16 },
    { scheme: "digest", id: "bob:aGk=", perms: 12 },
    { scheme: "auth", id: "", perms: 31 },
    { scheme: "world", id: "anyone", perms: 0 },
  ]);
});

test.each(["", "world:anyone", "world:anyone:x", "world:anyone:r,", "world:anyone:R,auth::a", "world:anyone,auth::a"])(
  "%j is refused",
  (text) => expect(() => parseAcl(text)).toThrow("is not scheme:id:rights"),
);

test("fuzz: any text gives rights within cdrwa, or the one refusal", () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(..."::,,crax\né") }), (text) => {
      let acl = [];
      try {
        acl = parseAcl(text);
      } catch (error) {
        expect(error.message).toContain("is not scheme:id:rights");
      }
      for (const { perms } of acl) expect(perms & ~31).toBe(0);
    }),
    { seed: 15, numRuns: Number(process.env.FUZZ_RUNS ?? 300) },
  );
});
