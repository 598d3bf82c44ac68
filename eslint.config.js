import js from "@eslint/js";
import globals from "globals";
import tseslint from "typescript-eslint";

const PARTS = ["keeper", "raft", "snapshot", "fourletter"];
const TESTS = ["**/*.test.ts", "**/testing/**", "integration-tests/**"];

const siblingsOf = (part) => ({
  regex: `^(\\.\\./)+(${PARTS.filter((other) => other !== part).join("|")})/`,
  message: `${part}/ imports no sibling.`,
});

export default tseslint.config(
  { ignores: ["dist", "keeper-data", "keeper-cluster"] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { eqeqeq: "error" } },
  { files: ["keeper/server/admin/http/dashboard/assets/*.js"], languageOptions: { globals: globals.browser } },
  {
    files: PARTS.map((part) => `${part}/**/*.ts`),
    ignores: TESTS,
    languageOptions: { parserOptions: { project: true } },
    rules: {
      "@typescript-eslint/explicit-function-return-type": ["error", { allowExpressions: true }],
      "@typescript-eslint/no-floating-promises": "error",
      "@typescript-eslint/no-misused-promises": "error",
      "@typescript-eslint/no-unsafe-assignment": "error",
      "@typescript-eslint/no-unsafe-member-access": "error",
    },
  },
  ...["raft", "snapshot", "fourletter"].map((part) => ({
    files: [`${part}/**`],
    rules: { "no-restricted-imports": ["error", { patterns: [siblingsOf(part)] }] },
  })),
  {
    files: ["raft/core/**"],
    ignores: TESTS,
    rules: {
      "no-restricted-imports": [
        "error",
        { patterns: [siblingsOf("raft"), { regex: "^[^.]", message: "The Raft core does no IO." }] },
      ],
      "no-restricted-globals": ["error", "Date", "performance", "process", "Promise", "setTimeout", "setImmediate"],
      "no-restricted-properties": ["error", { object: "Math", property: "random" }],
    },
  },
);
