// The layers of docs/architecture.md, from top to bottom. `npm run lint` checks that imports only go down.
const LAYERS = [
  "keeper/cli/",
  "keeper/tools/",
  "keeper/client/",
  "keeper/server/[^/]+$",
  "keeper/server/takeover/",
  "keeper/server/admin/",
  "keeper/server/connections/",
  "keeper/server/sessions/",
  "keeper/server/proposals/",
  "keeper/server/budgets/",
  "keeper/config/",
  "keeper/state/",
  "keeper/protocol/",
  "keeper/platform/",
];

const anyOf = (layers) => `^(${layers.join("|")})`;

export default {
  forbidden: [
    ...LAYERS.slice(1).map((layer, position) => ({
      name: "imports-go-down",
      severity: "error",
      from: { path: `^${layer}` },
      to: { path: anyOf(["keeper/index", ...LAYERS.slice(0, position + 1)]) },
    })),
    {
      name: "every-file-has-a-layer",
      severity: "error",
      from: {},
      to: { path: "^keeper/", pathNot: anyOf(LAYERS) },
    },
    { name: "no-cycle", severity: "error", from: {}, to: { circular: true } },
  ],
  options: {
    // Tests may use any layer: those of the state machine, for one, build their requests with the client.
    exclude: "\\.test\\.ts$|/testing/|/assets/|^node_modules/",
    doNotFollow: "node_modules",
    // Imports of types count too.
    tsPreCompilationDeps: true,
    moduleSystems: ["es6"],
  },
};
